"""The aim "ride": the saving at every share of CAVs, with the distance kept and a gentle ride.

Pilots are trained for it, and the baselines beside them are tuned for it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from baselines.aims.drives import Drives, Tally
from baselines.aims.practice import (
    FIRST_EVALUATION_SEED,
    jam_road,
    random_trip,
    with_cars,
)
from baselines.checks import Unsuited
from mixed_traffic_env import Config, Trace, make_config
from mixed_traffic_env.humans.roads import in_long_steps
from mixed_traffic_env.road.heads import HEADS
from mixed_traffic_env.road.jam import jam
from mixed_traffic_env.road.link import LINKS, Link
from mixed_traffic_env.road.ride import EASY_BRAKING, EASY_JERK
from mixed_traffic_env.support.numerics import Array

JAM_DURATION = 500.0  # s
# The rows of one draw: how many cars, and every how many of them is a CAV.
ROWS = ((150, 25), (150, 10), (200, 5), (24, 2))
RIDES = 3  # lone cars behind harsh heads
DRIVER_SPREAD = 0.1  # by which each parameter of a row's drivers may differ from its population's
# The plain IDM that fits the same field as the shipped populations. It drives half of their rows.
PLAIN_IDM = {"v0": 39.3, "T": 1.27, "a": 1.56, "b": 2.47, "s0": 1.63}
STEADY_DRIVERS = PLAIN_IDM | {"wander": 0.0, "a_crawl": PLAIN_IDM["a"], "wander_crawl": 0.0}
FIRST_HEAD = 0.6  # the share of rows that get the first practice head; the rest get any
SILENT_SHARE = 0.1  # of the rows, in which the link is cut
# A draw's key begins with its number, from 1, or with SELECTION if it chooses among results.
SELECTION, SELECTION_DRAWS, TUNING_DRAWS = 0, 12, 4

# What is free, and the price of each unit beyond that. A price of 0.01 is one point of saving.
SPARE_DISTANCE, DISTANCE_PRICE = 0.01, 1.0  # as shares of the humans'
SPARE_GAP, GAP_PRICE = 3.0, 0.01  # m below the cap; the price is also that of too short a gap
BRAKING_PRICE, JERK_PRICE = 0.02, 0.15  # beyond the limits of `road.ride`
NOISE_JERK = 0.15  # m/s^3 that the radar's noise may add to a lone car's


def practice_road(config: Config) -> Config:
    """Return the road to practise on: the cars of `config` behind made-up jams, unfiltered."""
    if config.road == "ring" or not config.cavs:
        raise Unsuited("a pilot trains behind a head; use a platoon with at least one CAV")
    return jam_road(config).replace(safety_filter=False, warmup=0)


def road_for(config: Config) -> Config:
    """Return all of `config` that the aim depends on: its car, its fuel and its kind of humans."""
    lone = with_cars(practice_road(config).replace(cruise_share=0), 1, [1])
    return populations(lone)[0]


def populations(lone: Config) -> list[Config]:
    """Return a one-car road with each of its study's humans, unless it has humans of its own."""
    roads = [
        with_cars(lone.replace(driver=other.driver, driver_params=other.driver_params), 1, [1])
        for other in map(make_config, lone.study_record.populations)
    ]
    return roads if lone in roads else [lone]


def made_up(head: str, rng: Generator) -> Trace:
    """Return a drive of one of a study's practice heads."""
    if head == "jam":
        return jam_drive(rng, JAM_DURATION)
    return HEADS[head].function(rng, 0.0, duration=JAM_DURATION)  # type: ignore[return-value]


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
    drive = jam_drive(rng, JAM_DURATION * haste)
    return Trace(np.linspace(0, JAM_DURATION, len(drive.time)), drive.speed)


def gentle_ride(head: Trace, dt: float) -> tuple[float, float]:
    """Return the hardest braking and the rms jerk of a driver who follows with a lag of 1.2 s."""
    from scipy.signal import lfilter  # which is slow to import

    speed = np.interp(np.arange(0, head.duration, dt), head.time, head.speed)
    share = dt / (dt + 1.2)
    acceleration = lfilter([share], [1, share - 1], np.diff(speed) / dt)
    return -acceleration.min(), np.diff(acceleration).std() / dt


class Yardstick(NamedTuple):
    """The humans' figures for each row, and the limits on the ride for each row and lone car."""

    energy: Array
    distance: Array
    gap: float
    braking: Array
    jerk: Array


class Practice:
    """One draw of made-up drives: rows of cars behind jams, and lone cars behind harsh heads."""

    def __init__(self, rows: list[Drives], rides: list[Drives], max_gap: float) -> None:
        self.drives, self.max_gap, self.free_gap = rows + rides, max_gap, max_gap - SPARE_GAP
        gentle = [gentle_ride(head, one.road.dt) for one in rides for head in one.heads or ()]
        (braking, jerk), in_jams = np.transpose(gentle), np.ones(len(rows))
        self.yardstick = Yardstick(
            energy=np.hstack([row.humans.energy for row in rows]),
            distance=np.hstack([row.humans.distance for row in rows]),
            gap=self.free_gap,
            braking=np.r_[EASY_BRAKING * in_jams, np.maximum(braking, EASY_BRAKING)],
            jerk=np.r_[EASY_JERK * in_jams, np.hypot(jerk, NOISE_JERK)],
        )

    def score(self, tallies: Sequence[Tally]) -> float:
        """Return the sum of the `terms`, from a tally for each of `drives`."""
        return float(sum(terms(tallies, self.yardstick).values()))


class Setting:
    """Draws practices for the road of `road_for`, a cap and a link."""

    def __init__(self, road: Config, max_gap: float, link: Link) -> None:
        self.road, self.max_gap, self.link = road, max_gap, link
        steady = {"head": "steady", "duration": JAM_DURATION}  # each drive brings its own head
        humans = populations(road)
        if len(humans) > 1:  # a law must not rely on the shipped humans' wandering
            humans += [road.replace(driver_params=STEADY_DRIVERS)] * len(humans)
        self.coarse = [in_long_steps(one).replace(**steady) for one in humans]

    def draw(self, rng: Generator) -> Practice:
        """Return new drives: all of one length, in long steps, and each with one episode."""

        def drives(road: Config, head: Trace, link: Link) -> Drives:
            return Drives(road, [int(rng.integers(FIRST_EVALUATION_SEED))], [head], link)

        rows = []
        for count, spacing in ROWS:
            humans = self.coarse[rng.integers(len(self.coarse))]
            factors = 1 + DRIVER_SPREAD * rng.uniform(-1, 1, len(humans.parameters))
            row = with_cars(humans, count, range(1, count + 1, spacing), factors)
            heads = row.study_record.practice_heads
            head = made_up(heads[0] if rng.random() < FIRST_HEAD else rng.choice(heads), rng)
            link = replace(self.link, loss=1.0) if rng.random() < SILENT_SHARE else self.link
            rows.append(drives(row, head, link))
        rides = [drives(self.coarse[0], harsh_drive(rng), self.link) for _ in range(RIDES)]
        return Practice(rows, rides, self.max_gap)


def terms(tallies: Sequence[Tally], against: Yardstick, xp: Any = np) -> dict[str, Any]:
    """Return the parts of the score, whose sum is to be as high as it can. 0.01 is one point.

    Args:
        tallies: One for each of a practice's `drives`.
        xp: NumPy, or `jax.numpy` for gradients.
    """
    rows = tallies[: len(against.energy)]
    distance = xp.hstack([row.distance for row in rows]) / against.distance
    energy = xp.hstack([row.energy for row in rows]) / against.energy

    def excess(figure: str, limit: Any) -> Any:
        """Return by how much a drive's worst CAV passes the limit, on average."""
        worst = xp.hstack([getattr(tally, figure).max(axis=1) for tally in tallies])
        return xp.maximum(worst - limit, 0).mean()

    return {
        "saving": (distance / energy).mean() - 1,
        "distance": -DISTANCE_PRICE * xp.maximum(1 - SPARE_DISTANCE - distance, 0).mean(),
        "cap": -GAP_PRICE * excess("largest_gap", against.gap),
        "short gap": -GAP_PRICE * excess("shortfall", 0.0),
        "braking": -BRAKING_PRICE * excess("braking", against.braking),
        "jerk": -JERK_PRICE * excess("jerk", against.jerk),
        "collision": -(xp.hstack([tally.smallest_gap for tally in tallies]) <= 0).mean(),
    }


def trials(road: Config, max_gap: float) -> tuple[list[Practice], list[Practice]]:
    """Return the draws to tune on, and the new ones that choose among the best."""
    setting = Setting(road, max_gap, LINKS[road.study_record.link])
    first = [setting.draw(np.random.default_rng([k + 1, 0])) for k in range(TUNING_DRAWS)]
    return first, [setting.draw(rng) for rng in selection()]


def selection() -> list[Generator]:
    """Return the chance of the draws that choose among results. Nothing is trained on those."""
    return [np.random.default_rng([SELECTION, k]) for k in range(SELECTION_DRAWS)]
