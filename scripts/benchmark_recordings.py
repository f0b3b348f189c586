"""Time and memory of `read_trace` as a file grows to the limit, beside `pandas.read_csv`.

Each reading runs in a fresh process. pandas is told the columns and the format, which
`read_trace` has to find.
"""

import multiprocessing
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from mixed_traffic_env.recordings import read_trace

SIZES = (20_000, 200_000, 2_000_000)


def write_drive(path: Path, rows: int, dated: bool) -> None:
    """Write a drive at 10 Hz, with seconds or ISO dates, and two columns that are not needed."""
    speeds = 50 + 30 * np.sin(np.arange(rows) / 300)
    start = datetime(2024, 1, 31)
    with path.open("w") as file:
        file.write(f"{'timestamp' if dated else 'time_s'},speed_kmh,altitude_m,gear\n")
        for row, speed in enumerate(speeds):
            moment = start + timedelta(seconds=row / 10)
            when = moment.isoformat(timespec="milliseconds") if dated else row / 10
            file.write(f"{when},{speed:.4f},{speed + 200:.2f},D\n")


def measure(path: Path, peer: bool, dated: bool) -> tuple[float, float, float]:
    """Return the wall time and CPU time in s, and the growth of peak memory in MB."""
    if peer:
        import pandas as pd
    memory, wall, cpu = peak_memory(), time.perf_counter(), time.process_time()
    if peer:
        pd.read_csv(path, usecols=[0, 1], parse_dates=[0] if dated else False)
    else:
        read_trace(path)
    return time.perf_counter() - wall, time.process_time() - cpu, peak_memory() - memory


def peak_memory() -> float:
    """Return this process's peak resident memory in MB, on Linux."""
    status = Path("/proc/self/status").read_text()  # getrusage would count the parent's peak.
    return float(status.split("VmHWM:")[1].split()[0]) / 1024


def main() -> None:
    """Print a Markdown table."""
    print("| times | rows | file, MB | wall, s | CPU, s | memory, MB | CPU against pandas |")
    print("|---|---|---|---|---|---|---|")
    pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        path = Path(folder) / "drive.csv"
        for dated in (False, True):
            for rows in SIZES:
                write_drive(path, rows, dated)
                wall, cpu, memory = pool.apply(measure, (path, False, dated))
                peer = pool.apply(measure, (path, True, dated))[1]
                print(
                    f"| {'dates' if dated else 'seconds'} | {rows:,} "
                    f"| {path.stat().st_size / 1e6:.1f} | {wall:.2f} | {cpu:.2f} | {memory:.0f} "
                    f"| {cpu / peer:.0f} times |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
