"""The roads and seeds on which controllers are tuned and trained: never those of the test."""

import numpy as np

from mixed_traffic_env import Config, Trace, register_head

FIRST_EVALUATION_SEED = 1_000_000
EPISODES = (2, 16)  # for each candidate: as many as fit in VEHICLE_STEPS, within these bounds
VEHICLE_STEPS = 160_000
TRIPS = "random-trips"  # made-up drives, which stand in for a recording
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


def training_road(config: Config) -> Config:
    """Return the road to train or tune on for `config`.

    A head that is the same for every seed would be the test itself, so a random family stands
    in for it. A noisy ring keeps its scenario: its episodes differ through the noise.
    """
    if config.follows_head and config.scenario.follows:
        return config.replace(head=TRIPS, duration=DURATION, equilibrium="follow")
    varies = config.head == "random" or config.scenario.seeded
    noisy_ring = (
        config.road == "ring" and config.driver_noise and not isinstance(config.head, Trace)
    )
    equilibrium = "follow" if config.follows_head else "fixed"
    if varies or noisy_ring:
        return config.replace(equilibrium=equilibrium)
    duration = config.duration if config.road == "ring" else None
    return config.replace(head="random", duration=duration, equilibrium=equilibrium)


def training_seeds(road: Config) -> list[int]:
    """Return the seeds that score a candidate: fewer where an episode costs more."""
    size = road.n_vehicles * ((road.duration or 60.0) + road.warmup) / road.dt
    return list(range(int(np.clip(VEHICLE_STEPS // size, *EPISODES))))
