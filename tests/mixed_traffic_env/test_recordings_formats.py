"""One drive in each file format, the limits, and long files."""

import bz2
import gzip
import lzma
import os
import sys
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from mixed_traffic_env import InputError, RecordingWarning, read_platoon, read_trace
from mixed_traffic_env.recordings.formats import matlab, read_table, text

pytestmark = pytest.mark.filterwarnings("error::mixed_traffic_env.RecordingWarning")

T = np.arange(30) / 2
V = 10 + np.sin(T)
DRIVE = pd.DataFrame({"time_s": T, "speed_mps": V})
CSV = DRIVE.to_csv(index=False).encode()
MOMENTS = pd.Timestamp("2024-03-31 00:59:55", tz="UTC") + pd.to_timedelta(T, "s")


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/drive.csv", CSV)


def version_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in DRIVE.items():
            file.create_dataset(f"run/{name}", data=[values]).attrs["MATLAB_class"] = b"double"
        file.create_dataset("title", data=[[65], [66]]).attrs["MATLAB_class"] = b"char"
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def gpx(speeds=None, tracks=1):
    """A drive at 10 m/s along the equator and over the date line."""
    east = (179.9995 + np.degrees(10 * T / 6378137) + 180) % 360 - 180
    extra = "<extensions><g:X><g:speed>{}</g:speed></g:X></extensions>" * (speeds is not None)
    points = "".join(
        f'<trkpt lat="0" lon="{lon}"><time>{at.isoformat()}</time>{extra.format(v)}</trkpt>\n'
        for lon, at, v in zip(east, MOMENTS, V if speeds is None else speeds, strict=True)
    )
    start = '<gpx xmlns:g="g"><metadata><time>2020-01-01T00:00:00Z</time></metadata>'
    return start + f"<trk><trkseg>{points}</trkseg></trk>" * tracks + "</gpx>"


def sumo(root, step, vehicle):
    steps = (step.format(t, vehicle.format(v)) for t, v in zip(T, V, strict=True))
    return f'<?xml version="1.0"?>\n<!-- <input/> -->\n<{root}>{"".join(steps)}</{root}>'


STEP, CAR = '<timestep time="{}">{}</timestep>', '<vehicle id="f.0" speed="{}"/>'
FCD = sumo("fcd-export", STEP, CAR + '<person id="p" speed="1"/>')
VECTORS = {name: values.to_numpy() for name, values in DRIVE.items()}
FORMATS = {
    "gzip": lambda p: p.write_bytes(gzip.compress(CSV)),
    "bzip2": lambda p: p.write_bytes(bz2.compress(CSV, 1)),
    "xz": lambda p: p.write_bytes(lzma.compress(CSV)),
    "zip": zipped,
    "parquet": lambda p: DRIVE.assign(more=[[1, 2]] * 30).to_parquet(p),
    "parquet index": lambda p: (
        DRIVE[["speed_mps"]].set_index(MOMENTS.tz_convert("CET")).to_parquet(p)
    ),
    "parquet duration": lambda p: (
        DRIVE[["speed_mps"]].assign(time=pd.to_timedelta(T, "s")).to_parquet(p)
    ),
    "matlab": lambda p: savemat(p, VECTORS | {"dt": 0.5, "who": "Ann"}, appendmat=False),
    "matlab struct": lambda p: savemat(p, {"run": VECTORS}, appendmat=False, do_compression=True),
    "matlab, nested": lambda p: savemat(
        p, {"out": {"time_s": T, "signals": {"speed_mps": V}}, "gains": [1, 2]}, appendmat=False
    ),
    "matlab 7.3": version_7_3,
    "gpx": lambda p: p.write_text(gpx(V)),
    "fcd": lambda p: p.write_text(FCD),
    "fcd, packed": lambda p: p.write_bytes(gzip.compress(FCD.encode("utf-16"))),
    "netstate": lambda p: p.write_text(
        sumo("netstate", STEP, f'<edge id="e"><lane id="e_0">{CAR}</lane></edge>')
    ),
    "full output": lambda p: p.write_text(
        sumo("full-export", '<data timestep="{}"><vehicles>{}</vehicles></data>', CAR)
    ),
}


def check(trace):
    np.testing.assert_allclose(np.c_[trace.time, trace.speed], DRIVE, rtol=1e-15)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "drive"


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_reads_exactly_and_half_a_file_is_refused(path, form):
    FORMATS[form](path)
    check(read_trace(path))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 12])
    with pytest.raises(InputError, match="cut short"):
        read_trace(path)


def test_matlab_matrices_are_sheets(path):
    savemat(path, {"out": np.c_[T, V], "back": [T, V]}, appendmat=False)
    with pytest.raises(InputError, match=r"'out', 'back'.*--sheet"):
        read_trace(path)
    for sheet in "out", "back":
        check(read_trace(path, sheet=sheet, speed_unit="m/s"))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize("form", ["gzip", "parquet", "matlab 7.3", "gpx"])
def test_a_latin_1_name_becomes_text(tmp_path, form):
    FORMATS[form](tmp_path / "plain")
    path = (tmp_path / "plain").rename(Path(tmp_path, os.fsdecode(b"K\xf6ln.csv.gz")))
    assert read_trace(path).name == "Köln"
    with pytest.raises(InputError, match="Köln"):
        read_trace(path, speed_column="none")


def test_gpx_speeds_are_held_against_the_positions(path):
    path.write_text(gpx())
    assert read_trace(path).speed == pytest.approx(10, abs=1e-5)
    path.write_text(gpx(np.full(30, 36)))
    with pytest.raises(InputError, match="were in km/h"):
        read_trace(path)
    assert read_trace(path, speed_unit="km/h").speed == pytest.approx(10)
    path.write_text(gpx(0 * V))
    with pytest.warns(RecordingWarning, match="positions give the speed"):
        assert read_trace(path).speed == pytest.approx(10, abs=1e-5)
    path.write_text(gpx(tracks=2))
    with pytest.raises(InputError, match=r"1 \(14.5 s\), 2 "):
        read_trace(path)


def test_fixes_that_are_repeated_or_lost_give_no_spikes(path):
    time = np.arange(200) / 10
    fixes = pd.DataFrame({"time_s": time, "Latitude": 45 + np.floor(time) / 1e4, "Longitude": 13.0})
    fixes.loc[52, ["Latitude", "Longitude"]] = 0
    fixes.to_csv(path, index=False)
    with pytest.warns(RecordingWarning, match="worked out|skipped 1"):
        assert read_trace(path).speed[10:-10] == pytest.approx(11.113, abs=0.001)


def test_sumo_positions_give_pairs():
    log = read_platoon(Path(__file__).parent / "fixtures/recordings/fcd.xml", vehicle_length=5)
    assert (*log.speed[0], *log.gap[0]) == (10, 9, 15)


@pytest.mark.parametrize(
    "times",
    [
        ["2200:604799.0", "2201:0.0", "2201:1.0"],
        [f"Sun Mar 10 {t} 2024" for t in ("01:59:59 EST", "03:00:00 EDT", "03:00:01 EDT")],
        [
            f"{t} GMT-05:00 2024"
            for t in ("Thu Feb 29 23:59:59", "Fri Mar 01 00:00:00", "Fri Mar  1 00:00:01")
        ],
        ["Sun, 27 Oct 2024 02:59:59 +0200", *(f"Sun, 27 Oct 2024 02:00:0{s} +0100" for s in "01")],
        [f"Monday, March 4, 2024 at 9:00:0{s} PM PST" for s in "012"],
        [f"Mon Mar 04 2024 09:00:0{s} GMT+0100 (Central European Standard Time)" for s in "012"],
        [f"04-févr.-2024 09:00:0{s}.100" for s in "012"],
    ],
)
def test_gps_weeks_and_named_dates(path, times):
    path.write_text("time;mps\n" + "".join(f"{time};9\n" for time in times), encoding="utf-8")
    assert read_trace(path).time.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<gpx>" + b"<a>" * 100, "limit of 32 elements"),
        (b'<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "b">]><gpx/>', "declares an entity"),
        (b'<?xml version="1.0"?><routes/>', "of the kind 'routes'"),
        (b'<gpx><trk><trkpt lat="1" lon="1"/></trk></gpx>', "with a time"),
        (b"<gpx>" + b" " * 11_000_000, "10 MB between samples"),
        (gzip.compress(CSV) + gzip.compress(b" " * 99_999 + b"\n") * 1100, "300 times its size"),
        (b"drive.csv".ljust(257, b"\0") + b"ustar", "a tar archive"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_refusals(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_trace(path)


def test_a_workbook_may_not_nest_deeply(path):
    DRIVE.to_excel(plain := path.with_suffix(".xlsx"))
    with zipfile.ZipFile(plain) as parts, zipfile.ZipFile(path, "w") as nested:
        for name in parts.namelist():
            deep = b"</sheetData>" + b"<a>" * 40 + b"</a>" * 40
            nested.writestr(name, parts.read(name).replace(b"</sheetData>", deep))
    with pytest.raises(InputError, match="limit of 32 elements"):
        read_trace(path)


def test_repeated_text_in_parquet_is_not_written_out_whole(path):
    DRIVE.assign(note="x" * 10_000, kind=pd.Categorical(["a", None] * 15)).to_parquet(path)
    check(read_trace(path))
    assert [len(c.sample[0]) for c in read_table(path).columns[2:]] == [250, 1]


@pytest.mark.parametrize("form", ["matlab struct", "matlab 7.3"])
def test_matlab_is_refused_by_its_unpacked_size(path, form, monkeypatch):
    FORMATS[form](path)
    monkeypatch.setattr(matlab, "MAX_BYTES", 400)
    with pytest.raises(InputError, match="limit of"):
        read_trace(path)


FLAWS = ["", "# a note", "time_s,mps,note", ",,", "{t},,a", "{t}, 9 ,a", "{t},9", "{t},9,a,"]
FLAWS += ['{t},9,"a\nb"', '{t},"9,5",é', "{t},\uff19,a", "{t},x,a", "{t},9,a,b", "Total,1,a"]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.dictionaries(st.integers(3, 39), st.sampled_from(FLAWS), max_size=3), st.integers(9, 200))
def test_pyarrow_in_blocks_reads_as_the_csv_module_does_row_by_row(tmp_path_factory, flaws, block):
    path = tmp_path_factory.getbasetemp() / "flawed.csv"
    rows = (flaws.get(t, "{t},9,a").format(t=t) for t in range(40))
    path.write_text("\n".join(["time_s,mps,note", *rows]), encoding="utf-8")

    def outcome(name, value):
        with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
            patch.setattr(text, name, value)
            try:
                return read_trace(path)
            except InputError as error:
                return str(error)

    assert outcome("_BLOCK", block) == outcome("_columns", lambda *_: None)
