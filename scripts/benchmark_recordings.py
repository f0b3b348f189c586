"""Time and memory of `read_trace`, beside `pandas.read_csv`. `--large` adds a file of 1 GB.

Each reading runs in a fresh process, which has already read a tiny file and so imported what it
needs. pandas is told the columns and the format, which `read_trace` has to find.
"""

import argparse
import multiprocessing
import re
import tempfile
import time
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixed_traffic_env import InputError, read_trace

SIZES = (20_000, 200_000, 2_000_000)
NGSIM = (
    "Vehicle_ID,Frame_ID,Total_Frames,Global_Time,Local_X,Local_Y,Global_X,Global_Y,v_Length,"
    "v_Width,v_Class,v_Vel,v_Acc,Lane_ID,Preceding,Following,Space_Headway,Time_Headway\n"
)


def write_drive(path: Path, rows: int, dated: bool) -> None:
    """Write a drive at 10 Hz, with seconds or ISO dates, and two columns that are not needed."""
    steps = np.arange(rows)
    speeds = 50 + 30 * np.sin(steps / 300)
    times = (np.datetime64("2024-01-31", "ms") + 100 * steps).astype(str) if dated else steps / 10
    with path.open("w") as file:
        file.write(f"{'timestamp' if dated else 'time_s'},speed_kmh,altitude_m,gear\n")
        samples = zip(times.tolist(), speeds.tolist(), strict=True)
        file.writelines(f"{when},{speed:.4f},{speed + 200:.2f},D\n" for when, speed in samples)


def write_traffic(path: Path, size: int, form: str = "CSV") -> int:
    """Write NGSIM's layout, 100 s for each vehicle, up to `size` bytes. Return the rows.

    `form` is "CSV", "thousands marks" as on its portal, or "aligned text" with no header.
    """
    speeds = 40 + 10 * np.sin(np.arange(1000) / 50)
    vehicle = "".join(
        f"@,{k},1000,{1113433000000 + 100 * k},16.884,{y:.3f},6042842.116,{2133117 + y:.3f},14.3,"
        f"6.4,2,{v:.2f},0.00,2,0,0,0.00,0.00\n"
        for k, (v, y) in enumerate(zip(speeds, np.cumsum(speeds) / 10, strict=True))
    )
    if form == "thousands marks":
        vehicle = re.sub(r"(?<=,)\d{4,}[.\d]*", lambda m: f'"{Decimal(m[0]):,}"', vehicle)
    elif form == "aligned text":
        vehicle = vehicle.replace(",", "   ")
    count = 0
    with path.open("w") as file:
        file.write("" if form == "aligned text" else NGSIM)
        while file.tell() < size:
            file.write(vehicle.replace("@", str(count := count + 1)))
    return 1000 * count


def measure(path: Path, peer: bool, options: dict[str, Any]) -> tuple[float, float]:
    """Return the least CPU time in s of some readings, and the process's peak memory in MB."""
    read_trace(path.with_name("tiny.csv"))
    times = []
    for _ in range(5 if path.stat().st_size < 1e7 else 1):
        start = time.process_time()
        if peer:
            pd.read_csv(path, **options)
        elif options.get("vehicle", 0) is None:
            with suppress(InputError):  # It lists the vehicles.
                read_trace(path)
        else:
            read_trace(path, **options)
        times.append(time.process_time() - start)
    status = Path("/proc/self/status").read_text()  # getrusage would count the parent's peak.
    return min(times), float(status.split("VmHWM:")[1].split()[0]) / 1024


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="add the file of 1 GB")
    traffic_sizes = [10**8, 10**9] if parser.parse_args().large else [10**8]
    print("| file | rows | MB | CPU, s | peak memory, MB | CPU against pandas |")
    print("|---|---|---|---|---|---|")
    pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        path = Path(folder) / "drive.csv"
        write_drive(path.with_name("tiny.csv"), 10, True)

        def report(rows: int, ours: dict[str, dict[str, Any]], **theirs: Any) -> None:
            peer = pool.apply(measure, (path, True, theirs))[0]
            for name, options in ours.items():
                cpu, memory = pool.apply(measure, (path, False, options))
                size = path.stat().st_size / 1e6
                cells = f"{rows:,} | {size:.1f} | {cpu:.2f} | {memory:.0f} | {cpu / peer:.1f} times"
                print(f"| {name} | {cells} |", flush=True)

        for name, dates in ("seconds", False), ("dates", [0]):
            for rows in SIZES:
                write_drive(path, rows, bool(dates))
                report(rows, {name: {}}, usecols=[0, 1], parse_dates=dates)
        tasks: dict[str, dict[str, Any]] = {
            "NGSIM, one vehicle": {"vehicle": 456},
            "NGSIM, the list of IDs": {"vehicle": None},
        }
        for size in traffic_sizes:
            report(write_traffic(path, size), tasks, usecols=[0, 3, 11])
        forms: dict[str, dict[str, Any]] = {
            "thousands marks": {"thousands": ","},
            "aligned text": {"sep": r"\s+", "header": None},
        }
        for form, theirs in forms.items():
            task = {f"NGSIM, {form}, one vehicle": {"vehicle": 456}}
            report(write_traffic(path, 10**8, form), task, usecols=[0, 3, 11], **theirs)


if __name__ == "__main__":
    main()
