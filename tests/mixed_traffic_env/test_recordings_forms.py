"""One drive, saved in the ways that loggers, spreadsheets and people save it."""

import codecs
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixed_traffic_env.recordings import RecordingWarning, read_trace
from mixed_traffic_env.recordings.trace import Trace

pytestmark = pytest.mark.filterwarnings("error")

TIME = np.array([0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12.0])
KMH = np.array([0, 3.5, 7.25, 12, 18.125, 20, 24.5, 27, 27, 25.75, 22, 19.5])
START = datetime(2024, 3, 1, 23, 59, 55)  # Passes midnight, on a day that may be a month.
MOMENTS = [START + timedelta(seconds=t) for t in TIME]


def table(row="{t:g},{v:g}", header="time_s,speed_kmh"):
    samples = zip(TIME, KMH, MOMENTS, strict=True)
    rows = [row.format(t=t, v=v, at=at, ms=1000 * t, unix=1.7e9 + t) for t, v, at in samples]
    return "\n".join([header, *rows] if header else rows) + "\n"


PLAIN = table()
HEADER, *ROWS = PLAIN.splitlines(keepends=True)
FORMS = {
    "plain": PLAIN,
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no final newline": PLAIN.rstrip(),
    "blank rows": PLAIN.replace("\n", "\n\n  \n,\n"),
    "semicolons": PLAIN.replace(",", ";"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "aligned": table("{t:8.1f}  {v:10.3f}", "Time (s)  Speed (km/h)"),
    "aligned dates": table("{at}  {v:10.3f}", "Time  Speed [km/h]"),
    "numpy savetxt": table("{t:.18e} {v:.18e}", "# time_s speed_kmh"),
    "pandas index": table("{t:g},{t:g},{v:g}", ",time_s,speed_kmh"),
    "decimal comma": PLAIN.replace(",", ";").replace(".", ","),
    "three decimals": table("{t:g};{v:.3f}", "time_s;speed_kmh").replace(".", ","),
    "quoted decimal comma": table('"{t:.1f}";"{v}"').replace(".", ",").replace(";", ","),
    "spaces, decimal comma": table("{t:.2f} {v:.3f}", "time_s speed_kmh").replace(".", ","),
    "thousands commas": table('"{ms:,.1f}",{v}', "time_ms,speed_kmh"),
    "thousands points": table("{ms:,.0f};{v}", "t (ms);v (km/h)").translate({44: 46, 46: 44}),
    "thousands spaces": table("{ms:,.0f};{v}", "t (ms);v (km/h)").replace(",", "\u202f"),
    "separator line": "sep=;\n" + PLAIN.replace(",", ";"),
    "titles": "Speed over time, run 4\nDate,8,10,2019\nDriver,Ann\n\n" + PLAIN,
    "comments": "# made by a logger\n" + HEADER + "# start\n" + "".join(ROWS) + "# end\n",
    "spaces and comments": (HEADER + "#\n# run A\n# 0,9\n" + "".join(ROWS)).replace(",", " "),
    "code fence": "```csv\n" + PLAIN + "```\n",
    "repeated header": HEADER + "".join(ROWS[:5]) + HEADER + "".join(ROWS[5:]),
    "repeated row": PLAIN + ROWS[-1],
    "newest first": HEADER + "".join(reversed(ROWS)),
    "units row": table(header="Time,Speed\ns,km/h"),
    "bracketed units row": table(header="Time,Speed\n[s],[km/h]"),
    "group row": table(header="Logger,Vehicle\nTime (s),Speed (km/h)"),
    "units in cells": table("{t:g} s,{v} km/h", "Time,Speed"),
    "units alone": table(header="secs,kph"),
    "capitals": table(header="CYCSECS,SPEEDKMH"),
    "words": table(header='"Test Time, secs","Speed in kilometers per hour"'),
    "reversed columns": table("{v},{t}", "speed_kmh,time_s"),
    "trailing separator": PLAIN.replace("\n", ",\n"),
    "text column": table('"a, ""b""\nc",{t},{v}', "note,time_s,speed_kmh"),
    "other speeds": table("{t},3,{v},900", "time_s,wind_speed_mps,GPS speed (km/h),Engine speed"),
    "acceleration": table("{t},0.1,{v}", "time_s,a (m/s²),v (km/h)"),
    "two times": table("{at},{t},1,{v}", "timestamp,cycle_sec,timestep,speed_kmh"),
    "bare seconds": table(header="time,speed_kmh"),
    "unix": table("{unix:.0f},{v}", "timestamp,speed_kmh"),
    "unix ms": table("{unix:.0f}000,{v}", "timestamp,speed_kmh"),
    "unix ns": table("{unix:.0f}000000000,{v}", "timestamp,speed_kmh"),
    "nul padding": PLAIN + "\0" * 50,
    **{
        form: table("{at:" + form + "};{v}", "when;speed_kmh")
        for form in (
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%Y-%m-%d %H:%M:%S+02:00",
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%y %I:%M:%S %p",
            "%d.%m.%Y %H:%M:%S,000",
            "%d %b %Y %H:%M:%S",
            "%b %d, %Y %H:%M:%S",
            "%H:%M:%S",
            "%M:%S.0",
        )
    },
    "date and time": table("{at:%m/%d/%Y,%H:%M:%S},{v}", "Date,Time,speed_kmh"),
}


def check(path, **options):
    trace = read_trace(path, **options)
    np.testing.assert_allclose(trace.time, TIME, atol=1e-3)
    np.testing.assert_allclose(trace.speed, KMH / 3.6, atol=1e-12)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "drive (é).csv"


@pytest.mark.parametrize("form", FORMS)
def test_a_file_that_says_needs_no_option(path, form):
    path.write_bytes(FORMS[form].encode())
    check(path)


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        *((e, "Zeit [s];Geschwindigkeit [km/h];Höhe") for e in ("utf-8-sig", "utf-16", "utf-32")),
        *((e, "Zeit [s];Geschwindigkeit [km/h];Höhe") for e in ("cp1252", "mac-roman")),
        ("utf-16-le", "time_s;speed_kmh"),
        ("utf-16-be", "time_s;speed_kmh"),
        ("cp1251", "Время (s);Скорость (км/ч)"),
        ("gb18030", "时间(s);车速(km/h)"),
    ],
)
def test_encodings(path, encoding, header):
    path.write_bytes(codecs.encode(table("{t};{v}", header), encoding))
    check(path)


@pytest.mark.parametrize("row", ["{t:g}\t{v}", "{v},{t}", "{at},{v}", "{at:%F,%T},{v}"])
def test_without_a_header_the_time_is_the_column_that_rises(path, row):
    path.write_text("A title\n" + table(row, header=""))
    check(path, speed_unit="km/h")


@pytest.mark.parametrize("footer", ["Total,206.6", "Average,17", "End of export"])
def test_a_closing_remark_is_skipped_and_reported(path, footer):
    path.write_text(PLAIN + footer)
    with pytest.warns(RecordingWarning, match="line 14"):
        check(path)


def test_a_change_of_utc_offset_is_no_jump(path):
    path.write_text("time,mps\n2024-10-27T02:59:59+02:00,1\n2024-10-27T02:00:00+01:00,2\n")
    assert read_trace(path).time.tolist() == [0, 1]


@pytest.mark.parametrize(
    "times",
    [TIME, MOMENTS, [m.time() for m in MOMENTS], [timedelta(days=1, seconds=t - 4) for t in TIME]],
    ids=["numbers", "datetimes", "times", "durations"],
)
def test_workbooks(tmp_path, times):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Drive")
    for row in [["Run 4"], [], [None, "Time", "Speed (km/h)"]]:
        sheet.append(row)
    for time, speed in zip(times, KMH, strict=True):
        sheet.append([None, time, speed])
    book.save(tmp_path / "drive.xlsx")
    check(tmp_path / "drive.xlsx")


@pytest.mark.parametrize(
    ("unit", "size"),
    [("m/s", 1), ("km/h", 1 / 3.6), ("MPH", 1609.344 / 3600), ("ft/s", 0.3048), ("kn", 0.51444)],
)
def test_units(path, unit, size):
    path.write_text("time_s,speed\n0,10\n1,10\n")
    assert read_trace(path, speed_unit=unit).speed[0] == pytest.approx(10 * size, rel=1e-4)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    steps=st.lists(st.floats(1e-3, 3), min_size=1, max_size=30),
    separator=st.sampled_from([",", ";", "\t", " "]),
    comma=st.booleans(),
    seed=st.integers(0, 99),
)
def test_any_saved_trace_reads_back_exactly(tmp_path_factory, steps, separator, comma, seed):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    time = np.cumsum([0, *steps])
    trace = Trace(time, np.random.default_rng(seed).uniform(10, 10.01, len(time)))
    trace.save(path)
    text = path.read_text().replace(",", separator)
    path.write_text(text.replace(".", ",") if comma and separator != "," else text)
    assert read_trace(path) == trace
