"""Search for the weights of the trip design's cruising law, on made-up drives only.

    python scripts/tune_cruise.py [--cars 3] [--generations 20]

For 25 cars to a CAV, the score is the mean gain in distance per gram on `i24`, in percent. For 3,
it is mostly the fuel saved over `hinf` on the default three cars. Both lose points where the ride
on those is harsher than the human's, and where a gain would ring with a lag. The search starts at
the shipped weights, and prints both with their scores on other drives.
"""

import argparse
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from tqdm import tqdm

import hinf_pi
from baselines.aims.saving import Judge
from hinf_pi.trip.cruise import WEIGHTS, Weights, cruise_for
from hinf_pi.trip.kernel import MEMORY
from hinf_pi.trip.law import TripLaw
from mixed_traffic_env import Config, Trace, make_config, measure, register_head, rollout
from mixed_traffic_env.road.controller import BaseController, Memory
from mixed_traffic_env.road.jam import jam
from mixed_traffic_env.support.numerics import Array

DRIVES, POPULATION, PARENTS = 32, 12, 4
TIME = np.arange(0, 600.1, 0.25)
HIGHEST_RATE = 1.2  # 1/s, of the feedback on the CAV's own speed
RIDE = ("cav_max_brake_mps2", "cav_rms_jerk_mps3", "cav_min_ttc_s", "energy_per_km")


def any_jam(rng: Generator, speed: float) -> Trace:
    """Return the head `jam`, or half the time a stretch that runs from one jam into the next."""
    first, second = jam(rng, speed), jam(rng, speed)
    if rng.random() < 0.5:
        return first
    high, low = first.speed[-1], second.speed[0]
    steps = max(int((high - low) / rng.uniform(0.3, 1.2) / first.time[1]), 8)
    slowing = high + (low - high) * (1 - np.cos(np.linspace(0, np.pi, steps))) / 2
    both, count = np.concatenate([first.speed, slowing, second.speed]), len(first.time)
    return Trace(first.time, both[rng.integers(count // 2, count) :][:count])


def any_drive(seed: int) -> Trace:
    """Return in turn a town drive, a jam, another drive with stops, and waves about one speed."""
    rng = np.random.default_rng(seed)
    if seed % 4 == 1:
        speed = any_jam(rng, 0).speed[: len(TIME)]
    elif seed % 4 == 3:
        mean, size = rng.choice([7, 18, 28, 31, 33]), rng.uniform(0.2, 0.7)
        periods, phases = (
            np.geomspace(10, rng.choice([30, 200]), 6) * rng.uniform(0.7, 1.4, 6),
            rng.uniform(0, 7, 6),
        )
        speed = mean + size * np.sin(2 * np.pi * TIME[:, None] / periods + phases).sum(axis=1)
    else:
        top, hard = rng.uniform(*((22, 35) if seed % 4 else (12, 22))), rng.uniform(0.6, 1.8)
        times, speeds = [0.0], [0.0]
        while times[-1] < TIME[-1]:
            target = np.clip(speeds[-1] + rng.normal(2, top / 2.5), 2, top) * (rng.random() > 0.25)
            rate = rng.uniform(0.5, 1) * hard * (1.6 if target < speeds[-1] else 1.0)
            reached = times[-1] + 1 + abs(target - speeds[-1]) / rate
            times += [reached, reached + rng.uniform(2, 30)]
            speeds += [target, target]
        window = np.hanning(13) / 6
        speed = np.convolve(np.interp(TIME, times, speeds), window, "full")[: len(TIME)]
    rough = rng.choice([0, 0.02, 0.06]) * rng.standard_normal(len(TIME))  # as a log's speeds are
    return Trace(TIME, np.maximum(speed + rough * (speed > 0.5), 0))


class Driver(BaseController):
    """A trip law as `Judge` drives it."""

    def __init__(self, config: Config, law: TripLaw) -> None:
        super().__init__(config)
        self.law = law

    def start(self, observation: Array) -> Memory:
        return (np.full((len(observation), len(self.cavs), len(MEMORY)), np.nan),)

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        radar = np.stack(self.radar(observation), axis=-1).reshape(len(observation), -1)
        commands, memory[0][:] = self.law.step(radar, memory[0], None)
        return commands


class Trial:
    """The drives of some seeds. Long steps, with the noise to match, make them cheap."""

    def __init__(self, seeds: range, cars: int) -> None:
        self.cars = cars
        self.judge = Judge(
            make_config("i24", head="any-jam", dt=0.4, driver_noise=0.0475), seeds, 120
        )
        (self.jams,) = self.judge.drives
        self.law: Any = hinf_pi.learn(self.jams.lone, trip=True).policy.law
        self.road, self.heads = (
            make_config(head="jam", dt=0.25, safety_filter=True),
            [*map(any_drive, seeds)],
        )
        self.policy: Any = hinf_pi.learn(self.road, trip=True).policy
        self.human = self.ride(None)
        self.hinf = self.ride(hinf_pi.learn(self.road).policy)

    def ride(self, policy: hinf_pi.Policy | None) -> Array:
        """Return a row for each of `RIDE`, with a column for each drive."""
        episodes = rollout(self.road, policy, range(len(self.heads)), self.heads)
        return np.array([[row[name] for name in RIDE] for row in map(measure, episodes)]).T

    def score(self, weights: Weights) -> float:
        """Return the gain less the penalties."""
        cruise = cruise_for(self.law.corridor, weights)
        change: dict[str, Any] = {"cruise": cruise}
        law, gentle = (TripLaw(**dict(x) | change) for x in (self.law, self.policy.law))
        gain = 100 * self.judge.score(self.jams.run_radar(Driver(self.jams.lone, law), 120, 1))
        ride = self.ride(replace(self.policy, law=gentle))
        saved = 100 * (self.hinf[3] - ride[3]) / self.human[3]
        if self.cars == 3:
            gain = 0.05 * gain + np.mean(0.7 * saved - 3 * np.maximum(0.2 - saved, 0))
        return float(gain - penalty(law, ride, self.human))


def penalty(law: TripLaw, ride: Array, human: Array) -> float:
    """Return the points that a law loses for its ride and its gains."""
    harsher = np.maximum(ride[:2] / human[:2] - 0.98, 0)
    corridor, (place, on_gap, on_speed, _) = law.corridor, np.transpose(law.cruise.table)
    rises = np.maximum(np.gradient(place, corridor.top_speed / (len(place) - 1)), 0)
    rate = on_speed + on_gap * (corridor.headway + corridor.width * rises)
    quick = np.maximum(rate - HIGHEST_RATE, 0).sum()
    return float(5 * harsher.max(axis=1).sum() + max(4 - ride[2].min(), 0) + 2 * quick)


def moved(start: Weights, step: Array) -> Weights:
    """Return the weights that lie `step` from `start`, in units that matter about equally."""
    place, gap, speed, copy = step[1:].reshape(4, -1)
    tables = (
        start.place + 0.1 * place,
        start.gap * np.exp(0.7 * gap),
        start.speed * np.exp(speed),
        start.copy + 0.4 * copy,
    )
    memory = round(start.memory * math.exp(0.5 * step[0]), 3)
    return Weights(memory, *(tuple(np.round(table, 3).tolist()) for table in tables))


def main() -> None:
    """Search by a plain evolution strategy, and print the result beside the shipped weights."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generations", type=int, default=20)
    parser.add_argument("--cars", type=int, choices=WEIGHTS, default=25)
    args = parser.parse_args()
    generations, shipped = args.generations, WEIGHTS[args.cars]
    register_head("any-jam", any_jam)
    practice, test = (Trial(range(s, s + DRIVES), args.cars) for s in (0, 4 * DRIVES))
    rng, mean = np.random.default_rng(0), np.zeros(1 + 4 * len(shipped.place))
    for spread in tqdm(np.geomspace(0.3, 0.05, generations), "tuning", disable=None):
        steps = mean + spread * rng.standard_normal((POPULATION, len(mean)))
        scores = [practice.score(moved(shipped, step)) for step in steps]
        mean = steps[np.argsort(scores)[-PARENTS:]].mean(axis=0)
    for name, weights in {"shipped": shipped, "found": moved(shipped, mean)}.items():
        print(f"{name}: {practice.score(weights):.2f}, on other drives {test.score(weights):.2f}")
        print(f"  {weights}")


if __name__ == "__main__":
    main()
