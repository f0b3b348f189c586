"""Rows that do not belong together, columns that look like others, and forms that are refused."""

import argparse
import re
import shlex
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mixed_traffic_env import InputError, RecordingWarning, read_platoon, read_trace
from mixed_traffic_env.recordings import add_trace_arguments, read_platoons, trace_options

pytestmark = pytest.mark.filterwarnings("error::mixed_traffic_env.RecordingWarning")

CASES = Path(__file__).parent / "fixtures" / "recordings_cases"
VISSIM = {"vehicle_column": "NO", "speed_unit": "km/h", "gap_unit": "m", "vehicle_length": 4.5}
SECOND = {"speed_column": 2, "speed_unit": "m/s"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "drive.csv"


def size(trace):
    return pytest.approx((trace.duration, trace.speed.max()), abs=0.01)


def follow_advice(path, **options):
    """Paste the first flag of each message into a command line, until the file is read."""
    parser = argparse.ArgumentParser()
    add_trace_arguments(parser)
    for _ in range(4):
        try:
            with warnings.catch_warnings(action="ignore"):
                return read_trace(path, **options)
        except InputError as error:
            flag = re.search(r"as in .*? \((--[\w-]+[ =](?:'.*?'|\S+?))\)(?:[;,]|$)", str(error))[1]
            options |= trace_options(parser.parse_args(shlex.split(flag)))
    pytest.fail(f"{options} were not enough")


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("ved_two_trips_from_rest.csv", {"vehicle": 5, "trip": 1}, (20, 10)),
        ("ved_two_trips_from_rest.csv", {"vehicle": 5, "trip": 2}, (30.7, 15)),
        ("ved_two_trips.csv", {"vehicle": 5, "trip": 1}, (20, 10)),
        ("ved_shared_trip_numbers.csv", {"vehicle": 5, "trip": 1}, (10, 10)),
        ("ved_shared_trip_numbers.csv", {"vehicle": 6, "trip": 2}, (10, 20)),
        ("pair_no_time.txt", SECOND | {"time_step": 0.1}, (6, 7)),
        ("obd_no_clock.csv", {"speed_unit": "km/h", "time_step": 1}, (129, 10.83)),
        ("track_shift_jis.gpx", {}, (11, 10.5)),
    ],
)
def test_drives(name, options, expected):
    assert size(read_trace(CASES / name, **options)) == expected


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("ros_odom.csv", {}, (3.9, 3.9)),
        ("vissim_lat_lon.fzp", {"vehicle_column": "NO", "vehicle": 1}, (10, 10)),
        ("vissim_lat_lon.fzp", {}, (10, 10)),
        ("ved_shared_trip_numbers.csv", {}, (10, 10)),
        ("pair_no_time.txt", SECOND, (6, 7)),
    ],
)
def test_pasted_advice_leads_to_the_right_drive(name, options, expected):
    assert size(follow_advice(CASES / name, **options)) == expected


@pytest.mark.parametrize("name", ["$HOME:a", "a `b` (c)", "a\\b!", "-a"])
def test_a_flag_survives_the_shell(path, name):
    path.write_text(f"time_s,{name}\n0,3\n1,5\n")
    with pytest.raises(InputError) as error:
        read_trace(path)
    assert shlex.quote(name) + ")" in str(error.value)
    assert size(follow_advice(path, speed_unit="m/s")) == (1, 5)


def test_trips_of_one_car_are_listed_by_their_numbers():
    with pytest.raises(InputError, match=r"1 \(100, 20 s\), 2 \(101, 31 s\).*--trip 1"):
        read_trace(CASES / "ved_two_trips_from_rest.csv", vehicle=5)


@pytest.mark.parametrize("form", ["no column of trips", "sorted by time"])
def test_trips_are_parted_by_their_column_or_by_their_clock(path, form):
    table = pd.read_csv(CASES / "ved_two_trips_from_rest.csv")
    by_time = table.sort_values("Timestamp(ms)", kind="stable")
    (by_time if form == "sorted by time" else table.drop(columns="Trip")).to_csv(path, index=False)
    assert size(read_trace(path, vehicle=5, trip=2)) == (30.7, 15)


@pytest.mark.parametrize("order", [range(12), range(11, -1, -1), [*range(6, 12), *range(6)]])
@pytest.mark.parametrize("trips", [{}, {"trip": [1] * 6 + [2] * 6}])
def test_trips_on_one_clock_stay_one_drive(path, order, trips):
    table = pd.DataFrame({"car": 1, "time_s": range(12), "mps": 9} | trips)
    table.iloc[list(order)].to_csv(path, index=False)
    assert read_trace(path, vehicle=1).duration == 11


@pytest.mark.parametrize("options", [{}, {"time_column": 1, "time_unit": "s"}])
def test_cars_on_other_links_are_no_pair(options):
    (log,) = read_platoons(CASES / "vissim_two_links.fzp", **VISSIM, **options)
    assert log.name.endswith("2 behind 1") and log.gap.mean() == pytest.approx(35.89, abs=0.01)


def test_every_column_of_roads_and_lanes_parts_the_traffic(path):
    table = pd.read_csv(CASES / "vissim_two_links.fzp", sep=";", skiprows=11)
    table.columns = ["time_s", "NO", "direction", "lane_id", "pos", "speed"]
    table.assign(road_id=7, lane=1).to_csv(path, index=False)
    assert len(read_platoons(path, **VISSIM)) == 1
    table.rename(columns={"direction": "Strecke", "lane_id": "Spur"}).to_csv(path, index=False)
    with pytest.warns(RecordingWarning, match="read as one lane"):
        read_platoons(path, **VISSIM)


@pytest.mark.parametrize(
    ("name", "options"),
    [("ind_walkers.csv", {}), ("argoverse_walker.csv", {"vehicle_length": 4.5})],
)
def test_pedestrians_are_no_cars(name, options):
    with pytest.raises(InputError, match="pedestrians and bicycles do not count"):
        read_platoons(CASES / name, **options)


@pytest.mark.parametrize("kind", ["static", "cyclist", "bus", "motorcyclist"])
def test_only_motor_vehicles_lead(path, kind):
    path.write_text((CASES / "argoverse_walker.csv").read_text().replace("pedestrian", kind))
    if kind in ("bus", "motorcyclist"):
        assert read_platoon(path, vehicle_length=4.5).gap[0, 0] == 7.5
    else:
        with pytest.raises(InputError, match="do not count"):
            read_platoon(path, vehicle_length=4.5)


def test_x_is_a_corner_only_in_highd(path):
    ad4che = CASES / "ad4che_centre_30hz.csv"
    for options in {}, {"time_step": 0.0333333}:
        assert read_platoon(ad4che, **options).gap[0, 0] == 10
    pd.read_csv(ad4che).drop(columns="angle").to_csv(path, index=False)
    with pytest.warns(RecordingWarning, match="left end of a car, as in highD"):
        assert read_platoon(path, time_step=0.0333333).gap[0, 0] == 14


def test_a_lone_position_is_not_the_time(path):
    np.savetxt(path, np.loadtxt(CASES / "pair_no_time.txt")[:, :2])
    assert size(follow_advice(path, speed_unit="m/s", speed_column=2)) == (6, 7)
    with pytest.raises(InputError, match="none rises as a time does"):
        read_trace(path, speed_unit="m/s")


def test_a_slow_timer_counts_no_steps(path):
    pd.DataFrame({"idle time": np.arange(130) // 60, "mps": np.arange(130) / 10}).to_csv(path)
    assert size(read_trace(path, time_step=1)) == (129, 12.9)


def test_blank_gaps_get_a_note():
    with pytest.warns(RecordingWarning, match="'gap1_m' is blank"):
        read_platoon(CASES / "platoon_empty_gap.csv")


@pytest.mark.parametrize("encoding", ["gb18030", "euc-kr", "windows-1251", "utf-16"])
def test_xml_is_read_in_its_declared_encoding(path, encoding):
    text = (CASES / "track_shift_jis.gpx").read_text("shift_jis").replace("Shift_JIS", encoding)
    path.write_text(text, encoding, "xmlcharrefreplace")
    assert size(read_trace(path)) == (11, 10.5)


@pytest.mark.parametrize(
    ("reader", "name", "form"),
    [
        (read_trace, "i24_motion.json", "is JSON"),
        (read_trace, "pneuma_wide.csv", "a whole trajectory"),
        (read_platoon, "pair_no_header.txt", "has no header"),
    ],
)
def test_other_forms_are_named_with_a_way_in(reader, name, form):
    with pytest.raises(InputError, match=rf"{form}.*data frame.*PlatoonLog\(time, speed, gap\)"):
        reader(CASES / name)


def test_a_title_line_in_json_is_only_a_title(path):
    path.write_text('{"run": 4}\ntime_s,mps\n0,3\n1,5\n')
    assert size(read_trace(path)) == (1, 5)


def test_a_workbook_may_not_number_rows_past_excels_last(path):
    plain = path.with_suffix(".xlsx")
    pd.DataFrame({"time_s": range(4), "mps": 9}).to_excel(plain, index=False)
    with zipfile.ZipFile(plain) as parts, zipfile.ZipFile(path, "w") as changed:
        for name in parts.namelist():
            changed.writestr(name, parts.read(name).replace(b'<row r="5"', b'<row r="2000000000"'))
    with pytest.raises(InputError, match="1,048,576"):
        read_trace(path)


def test_a_sentence_in_a_comment_is_no_header():
    assert size(read_trace(CASES / "comment_as_header.txt", speed_unit="m/s")) == (3.5, 10.5)


@pytest.mark.parametrize("start", ["", "00,E,1,07*6F\n", "$GNRMC,115955.00,A\n"])
def test_an_nmea_log_is_refused_by_name(start, path):
    path.write_text(start + (CASES / "nmea_gga.txt").read_text())
    with pytest.raises(InputError, match="NMEA"):
        read_trace(path, speed_column=7, speed_unit="m/s", time_step=1)


def test_blocks_of_vehicles_are_told_as_such():
    with pytest.raises(InputError, match=r"column 2.* starts again.* each vehicle has a block"):
        read_trace(CASES / "ring_blocks.data")


@pytest.mark.parametrize("forwards", [1, -1])
def test_positions_that_wrap_round_a_ring_give_the_true_speed(forwards, path):
    table = pd.read_csv(CASES / "ring_wraps.csv")
    table.assign(position_m=forwards * table.position_m).to_csv(path, index=False)
    with pytest.warns(RecordingWarning, match="the speed is worked out"):
        assert read_trace(path, vehicle=0).speed == pytest.approx(8)


def test_positions_that_wrap_give_no_false_gap(path):
    time = np.arange(40) / 4
    places = [(start + 8 * time) % 60 for start in (50, 30)]
    cars = [{"id": car + 1, "leader_id": car, "position_m": places[car]} for car in (0, 1)]
    rows = [pd.DataFrame({"time_s": time, "speed_mps": 8, "lane": 1} | car) for car in cars]
    pd.concat(rows).to_csv(path, index=False)
    assert read_platoon(path, vehicle_length=5).gap == pytest.approx(15)
    wide = {"speed0_mps": 8, "speed1_mps": 8, "position0_m": places[0], "position1_m": places[1]}
    pd.DataFrame({"time_s": time} | wide).to_csv(path, index=False)
    with pytest.raises(InputError, match="wrap"):
        read_platoon(path, vehicle_length=5)


def test_a_pair_of_gps_tracks_is_told_how_to_give_arrays():
    with pytest.raises(InputError, match=r"PlatoonLog\(time, speed, gap\)"):
        read_platoon(CASES / "gps_pair.csv", speed_unit="m/s", vehicle_length=5)
