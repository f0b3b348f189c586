"""Set the statistics of a made-up head beside those of real drives.

    python scripts/jam_statistics.py DRIVE.csv ... --speed-unit km/h
    python scripts/jam_statistics.py FIELD --cell 32.19,4 --speed-unit ft/s --first-row downstream

Recorded drives stand beside `jam`, and a field's virtual drives beside `waves`. Each line gives the
mean, and the range over the drives; for a made-up head, the middle 80% of its seeds.
"""

import argparse
from typing import Any

import numpy as np

from mixed_traffic_env import Trace, make_config, measure, read_trace, rollout
from mixed_traffic_env.humans.following import leading_starts
from mixed_traffic_env.recordings.field_reader import add_field_arguments, field_from_arguments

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
        "falls below 3 m/s in 10 minutes": 600 * np.mean((speed[1:] < 3) & (speed[:-1] >= 3)),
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
    add_field_arguments(parser)
    arguments = parser.parse_args()
    if arguments.cell:
        fields = [field_from_arguments(path, arguments) for path in arguments.drives]
        head, traces = "waves", [f.drive(start) for f in fields for start in leading_starts(f)]
    else:
        head = "jam"
        traces = [read_trace(path, speed_unit=arguments.speed_unit) for path in arguments.drives]
    draw: Any = make_config(head=head).scenario.function
    real = [statistics(trace) for trace in traces]
    made_up = [statistics(draw(np.random.default_rng(seed), 0)) for seed in range(SEEDS)]
    print(f"| | real | `{head}` |\n|---|---|---|")
    for name in real[0]:
        cells = []
        for drives, ends in (real, [0, 100]), (made_up, [10, 90]):
            values = [drive[name] for drive in drives]
            low, high = np.percentile(values, ends)
            cells.append(f"{np.mean(values):.3g} ({low:.2g}–{high:.2g})")  # noqa: RUF001
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
