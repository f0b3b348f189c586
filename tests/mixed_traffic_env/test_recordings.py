"""What the readers ask, refuse and report, and the real recordings."""

import argparse
import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings import (
    PlatoonLog,
    RecordingWarning,
    add_trace_arguments,
    read_platoon,
    read_trace,
    trace_options,
)
from mixed_traffic_env.recordings.formats.source import MAX_BYTES

TRACES = Path(__file__).parents[3] / "shared" / "traces"
real = pytest.mark.skipif(not TRACES.is_dir(), reason="the real recordings are absent")
CELLS = ["0", "1", "2.5", "3,5", "", "nan", "#", "time_s", "mps", "x", "1:02", "2024-01-31"]


@pytest.fixture
def write(tmp_path):
    def write(text):
        path = tmp_path / "drive.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.replace("|", "\n").encode())
        return path

    return write


@real
@pytest.mark.filterwarnings("ignore::mixed_traffic_env.recordings.RecordingWarning")
@pytest.mark.parametrize(
    ("name", "unit", "duration", "top"),
    [
        ("fastsim_tsdc_trip_42648.csv", None, 300, 19.5),
        ("fastsim_hwfet.csv", None, 765, 26.8),
        ("fastsim_us06.csv", None, 600, 35.9),
        ("fastsim_chicago_2007-05-27.csv", None, 7208, 20.6),
        ("twizy_T3_05_31_2021.csv", "km/h", 1121, 22.1),
        ("epa_uddscol_noheader.txt", "mph", 1369, 25.3),
        ("openacc_zalazone_dynamic_part26.csv", None, 69.8, 8.3),
        ("openacc_zalazone_handling_part26_human.csv", None, 276, 17.8),
    ],
)
def test_real_recordings(name, unit, duration, top):
    trace = read_trace(TRACES / name, speed_unit=unit)
    assert trace.duration == pytest.approx(duration, abs=0.11)  # One file starts with a blank.
    assert trace.speed.max() == pytest.approx(top, abs=0.05)
    if unit:
        with pytest.raises(InputError, match="--speed-unit"):
            read_trace(TRACES / name)


@real
def test_real_platoon():
    log = read_platoon(TRACES / "openacc_zalazone_dynamic_part26.csv")
    assert log.front == 1
    assert (log.speed[:, 6].min(), log.speed[:, 6].max()) == pytest.approx((2.2, 12.9), abs=0.05)
    assert np.flatnonzero(~np.isnan(log.gap).all(axis=0)).tolist() == [0, 4, 5]


@pytest.mark.parametrize(
    ("text", "candidates", "options", "duration", "last_speed"),
    [
        ("time_s,Speed|0,36|1,36", "km/h, mph", {"speed_unit": "km/h"}, 1, 10),
        ("time_s,speed_ms|0,3|1,3", "m/s", {"speed_unit": "m/s"}, 1, 3),
        ("t_s,gps_mps,can_mps|0,1,2|1,1,2", "'gps_mps', 'can_mps'", {"speed_column": 3}, 1, 2),
        ("t_s,wind_mps,car_x|0,1,2|1,1,2", "'car_x'", {"speed_column": "WIND mps"}, 1, 1),
        ("time,mps|0,1|100,2|200,3", "s, ms", {"time_unit": "ms"}, 0.2, 3),
        ("time,mps|0,0|0.1,9|0.2,9|0.3,30", "m/s\\^2", {"time_unit": "min"}, 18, 30),
        ("time,mps|45352.5,1|45352.50001,2", "dates are in d", {"time_unit": "d"}, 0.864, 2),
        ("Time (ticks),mps|0,1|1,2", "s, ms", {"time_unit": "s"}, 1, 2),
        ("time,mps|12:30,1|12:31,2", "hours:minutes", {"time_unit": "min"}, 60, 2),
        ("time,mps|12:30,1|12:31,2", "minutes:seconds", {"time_unit": "s"}, 1, 2),
        ("frame,mps|0,1|1,2", "'frame'", {"time_column": "frame"}, 1, 2),
        ("gps_time_s,can_time_s,mps|0,0,1|1,4,2", "'can_time_s'", {"time_column": "2"}, 4, 2),
    ],
)
def test_the_message_names_the_option_that_settles_it(
    write, text, candidates, options, duration, last_speed
):
    path, (name,) = write(text), options
    with pytest.raises(InputError, match=candidates) as error:
        read_trace(path)
    assert f"{name}=" in str(error.value) and f"--{name.replace('_', '-')} " in str(error.value)
    trace = read_trace(path, **options)
    assert (trace.duration, trace.speed[-1]) == pytest.approx((duration, last_speed))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time_s,mps", "no rows"),
        ("time_s,mps|0,1", "fewer than 2"),
        ("time_s,mps|0,about 1|1,2|2,3", "line 2: 'about 1' in 'mps' is not a number"),
        ("time_s,mps|0,1|oops,2|2,3", "line 3: 'oops' in 'time_s'"),
        ("time_s,mps|0,1|1,inf|2,3", "line 3: 'inf'"),
        ("time_s,mps|0,1|1,1_0|2,3", "line 3: '1_0'"),
        ("time_s,speed|0,1 km/h|1,2 mph|2,3 km/h", "does not say the unit"),
        ("time_s,mps|0,1|2,2|1,3", "line 4: '1' in 'time_s' is earlier"),
        ("time_s,mps|0,1|1,999|2,3", "line 3: '999' in 'mps' is above 120"),
        ("time_s,mps|0,-5|1,-6|2,3", "line 2: '-5' in 'mps' is one of 2 negative"),
        ("time_s,mps|0,1,5|1,2,5|2,3,5", "decimal comma"),
        ("time_s grade mps|0 0 1|1 2|2 0 3", "line 3 has 2 cells"),
        ('time_s,mps,note|0,1,"a|1,2,b|2,3,c', "line 2: .* stray quote"),
        ("time_s;mps|1,000;1|2,000;2", "decimal or a thousands comma"),
        ("time,mps|1/2/2024 10:00:00,1|1/3/2024 10:00:00,1", "day from month"),
        ("time,mps|1/2/2024 10:00,1|1/2/2024 10:00,2|1/2/2024 10:01,3", "with their seconds"),
        ("time_s,mps|0,5|0,9|1,5|1,9", "one vehicle's rows"),
        ("time_s,mps|0,5|0,5.1|0.1,5|0.1,5.1", "one vehicle's rows"),
        ("time,mps|132858,1|132859,1|132900,1|132901,1", "hhmmss"),
        ("Time (10 ms),mps|0,1|10,1", "does not say the unit of 'Time"),
        ("time_s,speed (0.1 km/h)|0,100|1,100", "does not say the unit of 'speed"),
        ("0,1|1,2|2,3", "which column is the time"),
        (gzip.compress(b"time_s,mps\n0,1\n1,2")[:-9], "cut short"),
        (b"PK\x03\x04 cut short", "damaged"),
        (np.random.default_rng(0).bytes(5000), "not a table"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read_trace(write(text))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"speed_unit": "furlongs"}, "choose from km/h"),
        ({"speed_unit": "mph"}, "says that 'mps' is in m/s"),
        ({"speed_column": "nope"}, "'time_s', 'mps'"),
        ({"time_column": 0}, "number from 1"),
        ({"sheet": "One"}, "no workbook"),
        ({"trip": 2}, r"trips are 1 \(0-1 s\)"),
        ({"pauses": "skip"}, "stop, bridge"),
    ],
)
def test_bad_options(write, options, message):
    with pytest.raises(InputError, match=message):
        read_trace(write("time_s,mps|0,1|1,2"), **options)


def test_limits(write, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 3 GB"):
        read_trace(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="limit of 2,000,000 rows"):
        read_trace(write("0,0|" * 2_001_000))
    for columns in 6_000, 600_000:
        with pytest.raises(InputError, match="limit of 5,000 columns"):
            read_trace(write(("1," * columns + "|") * 2))
    with pytest.raises(InputError, match="cannot read"):
        read_trace(tmp_path)


def test_one_of_several_sheets_must_be_named(tmp_path):
    book = openpyxl.Workbook()
    for title, speed in ("Out", 1), ("Back", 2):
        sheet = book.create_sheet(title)
        for row in ["time_s", "mps"], [0, speed], [1, speed]:
            sheet.append(row)
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(InputError, match=r"'Out', 'Back'.*--sheet"):
        read_trace(tmp_path / "two.xlsx")
    assert read_trace(tmp_path / "two.xlsx", sheet="Back").speed.tolist() == [2, 2]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("blank", ["", "NaN", "n/a", "#DIV/0!", "-1"])
def test_a_missing_speed_is_skipped_and_reported(write, blank):
    text = "time_s,mps|" + "|".join(f"{t},{blank if t == 3 else 9}" for t in range(12))
    with pytest.warns(RecordingWarning, match="line 5"):
        trace = read_trace(write(text))
    assert 3 not in trace.time and (trace.speed == 9).all()


def test_noise_at_rest_is_standstill(write):
    assert read_trace(write("time_s,mps|0,-0.02|1,0.5")).speed.tolist() == [0, 0.5]


def test_speeds_that_share_a_clock_second_are_averaged(write):
    with pytest.warns(RecordingWarning, match="averaged"):
        trace = read_trace(write("time,mps|9:00:00,1|9:00:00,1.2|9:00:01,2|9:00:01,2.2"))
    assert trace.speed == pytest.approx([1.1, 2.1])


def test_an_impossible_acceleration_is_reported(write):
    with pytest.warns(RecordingWarning, match="30 m/s\\^2 at 1 s"):
        read_trace(write("time_s,mps|0,30|1,30|2,0"))


def test_pauses_and_trips(write):
    path = write("time_s,mps|0,10|1,10|2,10|1000,4|1001,5|1002,6")
    with pytest.warns(RecordingWarning, match=r"998 s.*1 \(0-2 s\), 2 \(1000-1002 s\).*--trip"):
        stopped = read_trace(path)
    assert np.interp([7, 12, 500, 996, 998], stopped.time, stopped.speed) == pytest.approx(
        [5, 0, 0, 0, 2]
    )
    with pytest.warns(RecordingWarning, match="evenly"):
        assert read_trace(path, pauses="bridge").time.tolist() == [0, 1, 2, 1000, 1001, 1002]
    trip = read_trace(path, trip=2)
    assert (trip.time.tolist(), trip.speed.tolist()) == ([0, 1, 2], [4, 5, 6])


@pytest.mark.filterwarnings("error")
def test_corner_points_are_not_pauses(write):
    assert read_trace(write("time_s,mps|0,15|100,15|120,5|300,5")).speed.min() == 5


def test_a_dropout_while_moving_is_reported(write):
    with pytest.warns(RecordingWarning, match="20 s from 2 s"):
        read_trace(write("time_s,mps|0,9|1,9|2,9|22,9|23,9"))


def test_flags_become_keywords():
    parser = argparse.ArgumentParser()
    add_trace_arguments(parser)
    args = parser.parse_args(["--speed-unit", "mph", "--trip", "2"])
    assert trace_options(args) == {"speed_unit": "mph", "trip": 2}


T = np.arange(600) / 10
AHEAD, BEHIND, GAP = 10 + 2 * np.sin(T / 2), np.full(600, 10.0), 20 - 4 * np.cos(T / 2)


def platoon(header, *columns):
    return header + "|" + "|".join(",".join(map(str, row)) for row in np.c_[T, *columns])


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("time_s,speed0_mps,speed1_mps,gap1_m", {}),
        ("time_s,Speed 1 (m/s),Speed 2 (m/s),Spacing 2 (m)", {}),
        ("time_s,car1_speed_mps,car2_speed_mps,car1_gap_m", {}),
        ("time_s,head_speed_mps,speed_1_mps,gap_1_m", {}),
        ("Time,Speed4,Speed5,IVS4", {}),
        ("t,v0,v1,s1", {"speed_unit": "m/s", "gap_unit": "m"}),
        ("time,lead_speed,speed,gap", {"speed_unit": "m/s", "gap_unit": "m"}),
    ],
)
def test_platoon_forms(write, header, options):
    log = read_platoon(write(platoon(header, AHEAD, BEHIND, GAP)), **options)
    np.testing.assert_allclose(np.c_[log.speed, log.gap], np.c_[AHEAD, BEHIND, GAP])


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("time_s,v0_mps,v1_mps,gap1", (AHEAD, BEHIND, GAP), "--gap-unit"),
        ("time_s,v0_mps,v1_mps,gap1_m", (AHEAD, BEHIND, GAP / 0.3048), "3.3 times as fast"),
        ("time_s,v0_mps,v1_mps,gap1_m", (BEHIND, AHEAD, GAP), "-1 times as fast"),
        ("time_s,v0_mps,v2_mps,gap2_m", (AHEAD, BEHIND, GAP), "no gap with the speeds"),
        ("time_s,v1_mps,speed1_mps,gap1_m", (AHEAD, BEHIND, GAP), "all name the speed of car 1"),
    ],
)
def test_platoon_refusals(write, header, columns, message):
    with pytest.raises(InputError, match=message):
        read_platoon(write(platoon(header, *columns)))


def test_a_log_reads_back_exactly(tmp_path):
    gap = np.where(T == 3, np.nan, GAP)
    log = PlatoonLog(T, np.c_[AHEAD, BEHIND], gap[:, None], np.cos(T)[:, None])
    log.save(tmp_path / "log.csv")
    again = read_platoon(tmp_path / "log.csv")
    for name in "time", "speed", "gap", "acceleration":
        np.testing.assert_array_equal(getattr(again, name), getattr(log, name))


def test_a_misshapen_log_is_refused():
    with pytest.raises(InputError, match=r"speed has shape \(600,\).*\(600, 2\)"):
        PlatoonLog(T, AHEAD, GAP[:, None])


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=6), st.sampled_from(",; "))
@pytest.mark.filterwarnings("ignore::mixed_traffic_env.recordings.RecordingWarning")
def test_any_table_is_read_or_refused_with_a_message(tmp_path_factory, table, separator):
    path = tmp_path_factory.getbasetemp() / "any_table.csv"
    path.write_text("\n".join(map(separator.join, table)))
    try:
        assert read_trace(path, speed_unit="m/s").duration > 0
    except InputError as error:
        assert "any_table.csv" in str(error)
