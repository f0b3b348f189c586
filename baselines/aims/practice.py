"""The roads and seeds on which controllers are tuned and trained: never those of the test."""

from collections.abc import Sequence

import numpy as np

from mixed_traffic_env import Config, Trace, register_head
from mixed_traffic_env.road.heads import HEADS
from mixed_traffic_env.support.numerics import Array

FIRST_EVALUATION_SEED = 1_000_000
EPISODES = (2, 16)  # for each candidate: as many as fit in VEHICLE_STEPS, within these bounds
VEHICLE_STEPS = 160_000
TRIPS = "random-trips"  # made-up drives, which stand in for a recording
JAM_HEADS = ("jam", "waves")  # these are made up too, and differ with the seed
TRIP_HEADS = (TRIPS, *JAM_HEADS)
DURATION = 240.0  # s
TOP_SPEED = 28.0  # m/s
STOP_SHARE = 0.2
SKETCH_CAVS, SKETCH_DT = 8, 0.5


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
HEADS.built_in |= {TRIPS}


def as_controlled(config: Config) -> Config:
    """Return `config` without the settings that change neither our controllers nor their return."""
    idle = config.reward == "cost" and config.energy != "akcelik"
    return config.plain().replace(energy="akcelik") if idle else config.plain()


def training_road(config: Config) -> Config:
    """Return the road to train or tune on for `config`.

    A head that is the same for every seed would be the test itself, so a random family stands
    in for it. A noisy ring keeps its scenario: its episodes differ through the noise.
    """
    config = as_controlled(config)
    if config.follows_head and config.scenario.follows and config.head not in JAM_HEADS:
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
    if road.head in JAM_HEADS:
        size = road.n_vehicles * episode_steps(road)
    return list(range(int(np.clip(VEHICLE_STEPS // size, *EPISODES))))


def episode_steps(road: Config) -> int:
    """Return the steps of an episode, with its warm-up; where lengths vary, those of one draw."""
    motion = road.scenario.motion(0, road.equilibrium_speed, road.head_options)
    return round(((road.duration or motion.duration) + road.warmup) / road.dt)


def jam_road(config: Config) -> Config:
    """Return the road on which to save energy for `config`: its cars, behind made-up jams."""
    unused = ("observation", "action", "reward", "duration", "theta_s", "theta_v", "theta_u")
    defaults = {name: Config.model_fields[name].default for name in (*unused, "gap_cap")}
    return config.replace(head="jam", equilibrium="follow", **defaults)


def sketch_of(road: Config) -> Config:
    """Return a road that ranks controllers much as `road` does, for a fraction of the work.

    It keeps `SKETCH_CAVS` CAVs, as no car is affected by those behind it. Where nothing is
    delayed, it takes longer Runge-Kutta steps, with the noise that has the same effect on speed.
    """
    prompt = not (road.reaction_delay or road.message_delay or road.actuator_lag)
    if prompt and road.integrator == "rk4" and road.dt < SKETCH_DT:
        noise = road.driver_noise * (road.dt / SKETCH_DT) ** 0.5
        road = road.replace(dt=SKETCH_DT, driver_noise=noise, warmup=0)
    if len(road.cavs) <= SKETCH_CAVS:
        return road
    n, cavs = road.cavs[SKETCH_CAVS] - 1, road.cavs[:SKETCH_CAVS]
    params = {k: v[:n] if isinstance(v, tuple) else v for k, v in road.driver_params.items()}
    ranges = {k: v[:n] if isinstance(v[0], tuple) else v for k, v in road.driver_ranges.items()}
    return road.replace(n_vehicles=n, cavs=cavs, driver_params=params, driver_ranges=ranges)


def with_cars(
    road: Config, count: int, cavs: Sequence[int], factors: Array | float = 1.0
) -> Config:
    """Return `road` with other cars, whose drivers have its median parameters times `factors`."""
    scales = dict(zip(road.parameters, np.broadcast_to(factors, len(road.parameters)), strict=True))
    drivers = {name: float(scales[name] * np.median(x)) for name, x in road.parameters.items()}
    bounds = road.parameter_bounds if road.random_drivers else {}
    ranges = {name: tuple((scales[name] * np.median(x, 0)).tolist()) for name, x in bounds.items()}
    return road.replace(
        n_vehicles=count, cavs=tuple(cavs), driver_params=drivers, driver_ranges=ranges
    )
