"""CPU time to score one pilot: the compiled loop against `rollout` and `measure`.

    python scripts/benchmark_pilot.py

Both drive the same made-up jams on `i24-car`, behind the trip guard, and must find the same fuel.
Tuning also takes steps five times as long, which is not counted here.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.aims.drives import Drives
from baselines.aims.ride import jam_drive
from baselines.controllers import build
from mixed_traffic_env import make_config, measure, rollout
from mixed_traffic_env.road.link import DEFAULT_LINK

DURATION, REPEATS = 300.0, 3


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the least CPU time of a few runs, which leaves out compiling, and the result."""
    times = []
    for _ in range(REPEATS):
        began, result = time.process_time(), work()
        times.append(time.process_time() - began)
    return min(times), result


def line(count: int) -> str:
    """Return a row of the table, for `count` drives at once."""
    road = make_config("i24-car", safety_filter=False)
    pilot, seeds = build("pilot-connected", road)[0].policy, range(count)
    heads = [jam_drive(np.random.default_rng(seed), DURATION) for seed in seeds]
    drives = Drives(road, seeds, heads, DEFAULT_LINK)
    ours, tally = timed(lambda: drives.run(pilot.controller.compiled_law, pilot.guard_law, 60))
    driving, episodes = timed(lambda: rollout(road, pilot, seeds, heads))
    measuring, fuel = timed(lambda: [measure(episode)["energy"] for episode in episodes])
    np.testing.assert_allclose(tally.energy, fuel, rtol=1e-3)
    each = 1e9 / (count * road.n_vehicles * drives.steps)
    peers = (f"{peer * each:.0f} ({peer / ours:.1f}x)" for peer in (driving, driving + measuring))
    return f"| {count} | {ours * each:.0f} | {' | '.join(peers)} |"


if __name__ == "__main__":
    print("| drives | scorer, ns a car-step | `rollout` | with `measure` |\n|---|---|---|---|")
    for drive_count in (1, 4, 16):
        print(line(drive_count), flush=True)
