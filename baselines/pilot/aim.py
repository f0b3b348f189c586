"""What a law for a real car is trained or tuned for, and the made-up drives that judge it."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from baselines.groundwork.checks import Unsuited
from baselines.groundwork.practice import (
    DURATION,
    FIRST_EVALUATION_SEED,
    jam_road,
    random_trip,
    sketch_of,
)
from baselines.pilot.scorer import Drives, Tally
from mixed_traffic_env import Config, Trace
from mixed_traffic_env.road.jam import jam
from mixed_traffic_env.road.link import DEFAULT_LINK, NO_LINK, Link
from mixed_traffic_env.support.numerics import Array

JAM_DURATION = 600.0  # s
OWN_DRIVES, VARIED_DRIVES, RIDES = 3, 1, 4
OWN_CAVS = 6
# A draw's key begins with its generation, from 1, or with SELECTION if it chooses among results.
SELECTION, SELECTION_DRAWS = 0, 16
LONGEST_STEP = 0.5  # s
SPARE_GAP = 1.5  # m below the cap
EASY_BRAKING = 2.2  # m/s^2
EASY_JERK, NOISE_JERK = 0.22, 0.2  # m/s^3: in a jam, and what the radar's noise may add to a ride


def practice_road(config: Config) -> Config:
    """Return the road to practise on: the cars of `config` behind made-up jams, unfiltered."""
    if config.road == "ring" or not config.cavs:
        raise Unsuited("a pilot trains behind a head; use a platoon with at least one CAV")
    return jam_road(config).replace(safety_filter=False, warmup=0)


def jam_drive(rng: Generator, duration: float) -> Trace:
    """Return a made-up jam. Half of them begin at a random moment, and run into the jam again."""
    drive = jam(rng, 0.0, duration)
    if rng.random() < 0.5:
        return drive
    seam = rng.integers(1, len(drive.time))
    speed = np.roll(drive.speed, seam)
    approach = speed[seam] + rng.uniform(0.3, 1.5) * (drive.time[seam] - drive.time[:seam])
    speed[:seam] = np.minimum(speed[:seam], approach)
    return Trace(drive.time, speed)


def harsh_drive(rng: Generator) -> Trace:
    """Return a drive through a town, or a jam that is played up to 1.3 times as fast."""
    if rng.random() < 0.3:
        return random_trip(rng, 0.0)
    haste = rng.uniform(1.0, 1.3)
    drive = jam_drive(rng, DURATION * haste)
    return Trace(np.linspace(0, DURATION, len(drive.time)), drive.speed)


def gentle_ride(head: Trace, dt: float) -> tuple[float, float]:
    """Return the hardest braking and the rms jerk of a driver who follows with a lag of 1.2 s."""
    speed = np.interp(np.arange(0, head.duration, dt), head.time, head.speed)
    share = dt / (dt + 1.2)
    acceleration = lfilter([share], [1, share - 1], np.diff(speed) / dt)
    return -acceleration.min(), np.diff(acceleration).std() / dt


def in_long_steps(road: Config) -> Config:
    """Return a road that ranks laws much as `road` does, in steps of up to half a second.

    A command that is held for a step is late by half of it, so the radar's delay shrinks by as
    much. Noise is scaled to have the same effect on speed.
    """
    most = max(int(LONGEST_STEP / road.dt + 1e-9), 1) if road.integrator == "rk4" else 1
    reaction = round(road.reaction_delay / road.dt)
    factor = max(k for k in range(1, most + 1) if reaction % k == 0)
    dt, quieter = factor * road.dt, factor**-0.5
    return road.replace(
        dt=dt,
        message_delay=dt * max(round((road.message_delay + (road.dt - dt) / 2) / dt), 0),
        driver_noise=road.driver_noise * quieter,
        sensor_noise=0.0,
        gap_noise=road.noise_of_gap * quieter,
        speed_noise=road.noise_of_speed * quieter,
    )


def with_cars(road: Config, count: int, cavs: Sequence[int], factors: Array | float) -> Config:
    """Return `road` with other cars, whose drivers have its mean parameters times `factors`."""
    means = np.array([values.mean() for values in road.parameters.values()])
    rows = (np.ones((count, 1)) * factors * means).T.tolist()
    drivers = dict(zip(road.parameters, map(tuple, rows), strict=True))
    plain = {"driver_ranges": {}, "random_drivers": False}
    return road.replace(n_vehicles=count, cavs=tuple(cavs), driver_params=drivers, **plain)


class Practice:
    """One draw of drives: on the road itself, with other drivers and shares of CAVs, and alone.

    The last are harsh, and run in the road's own steps, since they judge the ride.
    """

    def __init__(self, road: Config, max_gap: float, rng: Generator) -> None:
        def drives(on: Config, heads: list[Trace], link: Link = DEFAULT_LINK) -> Drives:
            seeds = rng.integers(FIRST_EVALUATION_SEED, size=len(heads)).tolist()
            return Drives(on, seeds, heads, link)

        self.max_gap, own = max_gap, sketch_of(in_long_steps(road), OWN_CAVS)
        count, shape = min(own.n_vehicles, 80), len(own.parameters)
        spacing = max(round(own.n_vehicles / len(own.cavs) * rng.choice([0.2, 0.4, 0.8, 1.6])), 1)
        factors = rng.uniform(0.8, 1.25, shape) * rng.uniform(0.85, 1.15, (count, shape))
        varied = with_cars(own, count, range(1, count + 1, spacing), factors)
        jams = [jam_drive(rng, JAM_DURATION) for _ in range(OWN_DRIVES + VARIED_DRIVES)]
        self.drives = (
            drives(own, jams[:OWN_DRIVES]),
            drives(varied, jams[OWN_DRIVES:], DEFAULT_LINK if rng.random() < 0.7 else NO_LINK),
            drives(with_cars(road, 1, [1], 1.0), [harsh_drive(rng) for _ in range(RIDES)]),
        )
        self._humans = [one.humans() for one in self.drives[:2]]
        braking, jerk = np.transpose([gentle_ride(head, road.dt) for head in self.drives[2].heads])
        in_jams = np.ones(len(jams))
        self._easy_braking = np.r_[EASY_BRAKING * in_jams, np.minimum(braking, EASY_BRAKING)]
        noise = NOISE_JERK if road.has_sensor_noise else 0.0
        self._easy_jerk = np.r_[EASY_JERK * in_jams, np.hypot(jerk, noise)]
        self.steps = sum(one.steps * len(one.seeds) for one in self.drives)

    def terms(self, tallies: Sequence[Tally]) -> dict[str, float]:
        """Return the parts of the score, from a tally for each of `drives`. 0.01 is one point."""
        own, varied, _ = tallies
        savings, lost = [], []
        for tally, humans in zip((own, varied), self._humans, strict=True):
            savings.append(np.mean(tally.distance / humans.distance * humans.energy / tally.energy))
            lost.append(1 - tally.distance.sum() / humans.distance.sum())
        may_lose = np.clip(self.max_gap / 6000, 0.01, 0.02)

        def excess(figure: Callable[[Tally], Array], limit: Array | float) -> float:
            """Return by how much a drive's worst CAV passes the limit, on average."""
            worst = np.concatenate([figure(tally).max(axis=1) for tally in tallies])
            return float(np.maximum(worst - limit, 0).mean())

        return {
            "saving": 0.8 * savings[0] + 0.2 * savings[1] - 1,
            "distance": -0.3 * lost[0] - 0.1 * lost[1] - 2 * max(lost[0] - may_lose, 0),
            "mean gap": -5e-5 * own.mean_gap.mean(),  # long gaps invite other cars to cut in
            "cap": -0.02 * excess(lambda t: t.largest_gap, self.max_gap - SPARE_GAP),
            "short gap": -0.02 * excess(lambda t: t.shortfall, 0.0),
            "braking": -0.02 * excess(lambda t: t.braking, self._easy_braking),
            "jerk": -0.12 * excess(lambda t: t.jerk, self._easy_jerk),
            "collision": -np.mean(np.concatenate([t.smallest_gap for t in tallies]) <= 0),
        }
