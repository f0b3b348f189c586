"""Time the wandering driver against `idm`, and `read_field` on a large field against NumPy.

python scripts/benchmark_humans.py [--rows 2000 --columns 40000]
"""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from mixed_traffic_env import make_config, read_field
from mixed_traffic_env.engine.simulator import Simulator


def step_seconds(driver: str) -> float:
    """Return the CPU time of 300 steps of 16 roads of 200 humans, at best of five."""
    road = make_config("i24-measured", driver=driver, driver_params={}, gap_noise=0, speed_noise=0)
    engine, times = Simulator(road.replace(message_delay=0), 16, automated=False), []
    engine.reset()
    for _ in range(5):
        began = time.process_time()
        for _ in range(300):
            engine.step(np.zeros((16, 0)))
        times.append(time.process_time() - began)
    return min(times)


def write(folder: Path, rows: int, columns: int) -> None:
    """Write made-up waves with 2% holes, in cells of 10 m and 1 s, as .npy and as CSV."""
    rng = np.random.default_rng(0)
    wave = 12 + 6 * np.sin(np.arange(columns + 2 * rows) / 20)
    speed = np.array([wave[2 * row : 2 * row + columns] for row in range(rows)]).round(2)
    speed[rng.random(speed.shape, np.float32) < 0.02] = np.nan
    np.save(folder / "field.npy", speed)
    words = np.array([f"{k / 100:g}" for k in range(2000)] + ["nan"], object)
    with open(folder / "field.csv", "w") as file:
        for row in speed:
            file.write(",".join(words[np.nan_to_num(100 * row, nan=-1).astype(int)]) + "\n")


def read(path: Path, ours: bool) -> tuple[float, float]:
    """Return the CPU seconds and the peak GB of reading the file in this process."""
    began = time.process_time()
    if ours:
        read_field(path, cell=(10, 1), speed_unit="m/s", first_row="upstream").drive(0)
    elif path.suffix == ".npy":
        np.load(path)
    else:
        np.loadtxt(path, delimiter=",")
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main() -> None:
    """Print the ratios."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--columns", type=int, default=40_000)
    args = parser.parse_args()
    print(f"idm-2d takes {step_seconds('idm-2d') / step_seconds('idm'):.2f} times as long as idm")
    fresh = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        fresh.submit(write, Path(folder), args.rows, args.columns).result()
        for path in sorted(Path(folder).iterdir()):
            (seconds, peak), (peer, _) = (
                fresh.submit(read, path, x).result() for x in (True, False)
            )
            print(
                f"{path.name}: {seconds:.1f} s, {seconds / peer:.1f} times NumPy's; {peak:.2f} GB"
            )


if __name__ == "__main__":
    main()
