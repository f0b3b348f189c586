"""Set the statistics of the made-up `jam` head beside those of recorded drives.

    python scripts/jam_statistics.py DRIVE.csv ... --speed-unit km/h

Each line gives the mean, and the range over the drives; for `jam`, the middle 80% of its seeds.
"""

import argparse

import numpy as np

from mixed_traffic_env import Trace, make_config, measure, read_trace, rollout
from mixed_traffic_env.road.jam import jam

SEEDS = 40


def statistics(trace: Trace) -> dict[str, float]:
    """Describe a drive, sampled each second, and what it costs the humans of `i24`."""
    speed = np.interp(np.arange(trace.duration), trace.time, trace.speed)
    acceleration = np.diff(speed)
    (humans,) = rollout(make_config("i24", head=trace), None, [0])
    return {
        "mean speed, m/s": speed.mean(),
        "its standard deviation": speed.std(),
        "time below 5 m/s, %": 100 * np.mean(speed < 5),
        "rms acceleration, m/s²": acceleration.std(),
        "hardest braking": -acceleration.min(),
        "rms jerk, m/s³": np.diff(acceleration).std(),
        "200 humans' fuel, g/km": measure(humans)["energy_per_km"],
    }


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("drives", nargs="+")
    parser.add_argument("--speed-unit")
    arguments = parser.parse_args()
    real = [statistics(read_trace(p, speed_unit=arguments.speed_unit)) for p in arguments.drives]
    made_up = [statistics(jam(np.random.default_rng(seed), 0)) for seed in range(SEEDS)]
    print("| | recorded | `jam` |\n|---|---|---|")
    for name in real[0]:
        cells = []
        for drives, ends in (real, [0, 100]), (made_up, [10, 90]):
            values = [drive[name] for drive in drives]
            low, high = np.percentile(values, ends)
            cells.append(f"{np.mean(values):.3g} ({low:.2g}–{high:.2g})")  # noqa: RUF001
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
