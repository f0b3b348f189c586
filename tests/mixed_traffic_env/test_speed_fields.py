"""Fields of speeds, against made-up waves whose speed and drives are known."""

import gzip
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from mixed_traffic_env import InputError, RecordingWarning, read_field
from mixed_traffic_env.recordings.formats import matrix

SHARED = Path(__file__).parents[3] / "shared" / "fields" / "i24_lane1_2024-05-17.npy"
LAYOUT = {"cell": (25, 3), "speed_unit": "m/s", "first_row": "upstream"}


def true_speed(place, time, wave=-5.0):
    phase = 2 * np.pi * (time - place / wave)
    return 12 + 6 * np.sin(phase / 270) + 3 * np.sin(phase / 157)


def made_up(wave=-5.0, shape=(60, 300)):
    places, times = (np.arange(shape[0]) + 0.5) * 25, (np.arange(shape[1]) + 0.5) * 3
    return true_speed(places[:, None], times, wave)


def read(folder, speed, **changes):
    np.save(folder / "field.npy", speed)
    return read_field(folder / "field.npy", **LAYOUT | changes)


@pytest.mark.parametrize("wave", [-3.0, -5.0, -7.3])
def test_the_wave_speed_is_found_through_holes_and_noise(wave, tmp_path):
    rng = np.random.default_rng(0)
    speed = made_up(wave) + rng.normal(0, 0.5, (60, 300))
    speed[rng.random(speed.shape) < 0.1], speed[20], speed[:, 100] = np.nan, np.nan, np.nan
    field = read(tmp_path, speed)
    assert field.wave_speed == pytest.approx(wave, rel=0.02)
    assert np.abs(field.speed - made_up(wave))[2:-2, 2:-2].mean() < 0.3


@pytest.mark.parametrize("period", [60, 100, 126, 300])
def test_one_sine_is_not_taken_for_a_slower_alias(period, tmp_path):
    place, time = np.mgrid[0:1500:25, 0:6000:3]
    speed = 12 + 6 * np.sin(2 * np.pi * (time + place / 5) / period)
    assert read(tmp_path, speed).wave_speed == pytest.approx(-5, rel=0.01)


def test_a_drive_solves_its_equation_and_leaves_the_stretch(tmp_path):
    drive = read(tmp_path, 3.6 * made_up()[::-1], speed_unit="km/h", first_row="downstream").drive(
        90
    )
    way = solve_ivp(lambda t, x: true_speed(x, 90 + t), (0, 400), [0], t_eval=drive.time, rtol=1e-8)
    assert drive.speed[6:-6] == pytest.approx(true_speed(way.y[0], 90 + drive.time)[6:-6], abs=0.4)
    assert way.y[0, -1] == pytest.approx(1500, abs=20)


def test_a_late_drive_ends_with_the_field_and_a_later_one_is_refused(tmp_path):
    field = read(tmp_path, made_up())
    assert field.drive(880).duration == 20
    for start in (900, -1, np.nan, "soon"):
        with pytest.raises(InputError, match="lies outside"):
            field.drive(start)


@pytest.mark.parametrize(
    ("speed", "changes", "message"),
    [
        (made_up(), {"first_row": "downstream"}, "run downstream.*--first-row upstream"),
        (made_up()[::-1], {}, "run downstream.*--first-row downstream"),
        (3.6 * made_up(), {}, "--speed-unit m/s.*fit km/h"),
        (made_up(), {"cell": (3, 25)}, "--cell 3,25 gives metres and then seconds"),
        (made_up(), {"cell": (82, 3)}, "travel at -(58|59|60).*--cell 82,3"),
        (made_up(), {"cell": 25}, "cell=25"),
        (made_up(), {"cell": (0, 3)}, "a row's metres"),
        (made_up(), {"first_row": "top"}, "downstream or upstream"),
        (-made_up(), {}, "without a sign"),
        (np.nan * made_up(), {}, "only holes"),
        (made_up()[0], {}, r"shape \(300,\)"),
        (made_up()[:2], {}, "4 or more places"),
        (made_up().astype(object), {}, "array of object"),
    ],
)
def test_a_wrong_layout_gets_the_likely_option(speed, changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, speed, **changes)


def test_marks_for_no_value_are_holes(tmp_path):
    speed = made_up()
    speed[10, 10], speed[30, 50], speed[40, 70] = -1, 999, np.inf
    with pytest.warns(RecordingWarning, match="3 cells below 0 or above"):
        assert read(tmp_path, speed).speed == pytest.approx(
            read(tmp_path, made_up()).speed, abs=0.1
        )


@pytest.mark.parametrize("speed", [np.full((60, 300), 28.0), 16 + made_up(28.0)])
def test_free_flow_has_no_wave_speed(speed, tmp_path):
    with pytest.warns(RecordingWarning, match="no stop-and-go waves"):
        assert np.isnan(read(tmp_path, speed).wave_speed)


FORMS = {
    "plain": lambda t: t.to_csv(header=False, index=False).encode(),
    "pandas' labels": lambda t: t.to_csv().encode(),
    "axes": lambda t: t.rename(index=lambda k: 25 * k, columns=lambda k: f"t{k}").to_csv().encode(),
    "labels with holes": lambda t: (
        t.rename(index={0: "", 9: ""}, columns={7: ""}).to_csv().encode()
    ),
    "German": lambda t: t.to_csv(sep=";", decimal=",", header=False, index=False).encode("utf-16"),
    "spaces": lambda t: b"# m/s\n" + t.to_string(header=False, index=False).encode(),
    "commented": lambda t: t.to_csv(header=False, index=False).encode() + b"% the end\n",
    "titled": lambda t: (
        b"lane 1\r\n\r\n" + t.to_csv(header=False, index=False, na_rep="NA").encode()
    ),
    "a spreadsheet's": lambda t: (
        b"lane 1,,\n,,\n"
        + t.to_csv(header=False, index=False, na_rep="#N/A", lineterminator=",\n").encode()
    ),
    "packed": lambda t: gzip.compress(t.to_csv(sep="\t", header=False, index=False).encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_reads_as_the_array_does(form, tmp_path):
    speed = made_up().round(2)
    speed[0, 0] = speed[5, -1] = speed[7, 9] = np.nan
    (tmp_path / "field.csv").write_bytes(FORMS[form](pd.DataFrame(speed)))
    with warnings.catch_warnings(action="ignore"):
        field = read_field(tmp_path / "field.csv", **LAYOUT)
    assert np.array_equal(field.speed, read(tmp_path, speed).speed)


@pytest.mark.parametrize(
    ("line", "message"), [("9,8,fast,7", "line 3: cell 3, 'fast'"), ("9,8", "line 3 has 2 cells")]
)
def test_a_bad_line_is_named(line, message, tmp_path):
    (tmp_path / "field.csv").write_text("9,7,8,6\n" * 2 + line + "\n9,7,8,6" * 2)
    with pytest.raises(InputError, match=message):
        read_field(tmp_path / "field.csv", **LAYOUT)


def test_a_first_row_with_a_bad_cell_is_not_skipped_as_a_title(tmp_path):
    (tmp_path / "field.csv").write_text("about 9,7,8,6,9,8\n" + "9,7,8,6,9,8\n" * 5)
    with pytest.raises(InputError, match="line 1: cell 1"):
        read_field(tmp_path / "field.csv", **LAYOUT)


def test_a_cut_or_huge_file_is_refused(tmp_path, monkeypatch):
    read(tmp_path, made_up())
    (tmp_path / "cut.npy").write_bytes((tmp_path / "field.npy").read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_field(tmp_path / "cut.npy", **LAYOUT)
    monkeypatch.setattr(matrix, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match="passes the limit"):
        read_field(tmp_path / "field.npy", **LAYOUT)


@pytest.mark.skipif(not SHARED.exists(), reason="the measured field is not here")
def test_the_waves_of_interstate_24():
    field = read_field(SHARED, cell=(32.19, 4), speed_unit="ft/s", first_row="downstream")
    assert 3.6 * field.wave_speed == pytest.approx(-18, abs=0.5)
