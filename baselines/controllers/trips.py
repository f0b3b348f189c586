"""Made-up drives, which stand in for a recording while a controller is tuned or trained."""

import numpy as np

from mixed_traffic_env import Trace, register_head

TRIPS = "random-trips"
DURATION = 240.0  # s
TOP_SPEED = 28.0  # m/s
STOP_SHARE = 0.2


def random_trip(rng: np.random.Generator, speed: float) -> Trace:
    """Return a drive that changes to a random speed, or stops, holds it a while, and so on."""
    times, speeds = [0.0], [rng.uniform(0, TOP_SPEED)]
    while times[-1] < DURATION:
        target = np.clip(speeds[-1] + rng.normal(0, 10), 2.0, TOP_SPEED)
        target *= rng.random() > STOP_SHARE
        reached = times[-1] + 1 + abs(target - speeds[-1]) / rng.uniform(0.4, 1.5)
        times += [reached, reached + rng.uniform(3, 30)]
        speeds += [target, target]
    kept = [*(time for time in times if time < DURATION), DURATION]
    return Trace(kept, np.interp(kept, times, speeds))


register_head(TRIPS, random_trip)
