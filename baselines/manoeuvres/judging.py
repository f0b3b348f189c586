"""Drive manoeuvres in the engine, and judge them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.manoeuvres.cases import FAULT_AT, Manoeuvre, Readings
from mixed_traffic_env import Car, Config, Episode, InputError, Onboard, Trace, rollout
from mixed_traffic_env.onboard.cruise import iso_braking, iso_jerk
from mixed_traffic_env.road.observations import Radar
from mixed_traffic_env.support.numerics import Array

SMALLEST_GAP = 0.4  # m
PROMPT = 0.5  # s within which the CAV must start to follow

SPEED_TOLERANCE = 0.5  # m/s by which a run may miss the speed that it should end at
GRAVITY = 9.81  # m/s^2

# From the time of the readings, and the readings, to m/s^2.
Driver = Callable[[float, Readings], float]


@dataclass(frozen=True)
class Outcome:
    """How one manoeuvre went.

    Attributes:
        covered: For each decision, whether the proof of the gap covered it.
        avoidable: Whether full braking from the first sign keeps the smallest gap.
        gentle: Whether braking within ISO 15622's limits from the first sign keeps it.
    """

    manoeuvre: Manoeuvre
    episode: Episode
    covered: list[bool]
    avoidable: bool
    gentle: bool

    @property
    def verdict(self) -> str:
        """One of "pass", "unavoidable", or "FAIL" with the cause."""
        if self.episode.spacing.min() < SMALLEST_GAP:
            return "FAIL: gap" if self.avoidable else "unavoidable"
        if (leaves_at := self.manoeuvre.leaves_at) is not None:
            since = self.episode.time - leaves_at - PROMPT
            if self.episode.acceleration[(since > 1e-9) & (since < 2)].min() <= 1e-3:
                return "FAIL: start"
        one, speed = self.manoeuvre, self.episode.velocity[:, 0]
        missed = one.end_speed is not None and abs(speed[-1] - one.end_speed) > SPEED_TOLERANCE
        if missed or speed.min() < one.least_speed:
            return "FAIL: speed"
        return "FAIL: queue" if self.episode.spacing[-1, 0] > one.end_gap else "pass"

    @property
    def comfort(self) -> str:
        """Whether braking and jerk kept "within" ISO 15622's limits, or were "above" them."""
        (braking, at_braking), (jerk, at_jerk) = self.braking, self.jerk
        most_braking, most_jerk = [*map(iso_braking, at_braking)], [*map(iso_jerk, at_jerk)]
        if all(braking <= most_braking) and all(jerk <= most_jerk):
            return "within"
        return "ABOVE" if self.gentle else "above, as needed"

    @property
    def braking(self) -> tuple[Array, Array]:
        """The mean braking over each stretch of 2 s, and the speed in its middle."""
        return self._mean_fall(self.episode.velocity[:, 0], 2.0)

    @property
    def jerk(self) -> tuple[Array, Array]:
        """The mean negative jerk over each stretch of 1 s, and the speed in its middle."""
        return self._mean_fall(self.episode.acceleration[:, 0], 1.0)

    def _mean_fall(self, values: Array, seconds: float) -> tuple[Array, Array]:
        time, speed = self.episode.time, self.episode.velocity[:, 0]
        fall = (np.interp(time - seconds, time, values) - values) / seconds
        return fall, np.interp(time - seconds / 2, time, speed)


def judge(
    controller: Any, config: Config, manoeuvres: Sequence[Manoeuvre], seed: int = 0
) -> list[Outcome]:
    """Drive each manoeuvre with `Onboard(controller)`, on the car of `config` with no filter."""
    if config.ideal:
        raise InputError("ideal=true: the manoeuvres test a car with limits; leave it out")
    first = Onboard(controller, config)
    covered: list[list[bool]] = [[] for _ in manoeuvres]
    drivers = [_onboard(first, *pair) for pair in zip(manoeuvres, covered, strict=True)]
    episodes = _drive(config, manoeuvres, drivers, seed)
    full = _drive(config, manoeuvres, [_full_braking(config, one) for one in manoeuvres], seed)
    gentle = _drive(config, manoeuvres, [_iso_braking(config, one) for one in manoeuvres], seed)
    saved = [[bool(one.spacing.min() >= SMALLEST_GAP) for one in runs] for runs in (full, gentle)]
    return [Outcome(*parts) for parts in zip(manoeuvres, episodes, covered, *saved, strict=True)]


def _onboard(first: Onboard, manoeuvre: Manoeuvre, covered: list[bool]) -> Driver:
    car, faulty = first.another(), list[Readings]()
    car.set_speed = manoeuvre.speed if manoeuvre.set_speed is None else manoeuvre.set_speed

    def drive(time: float, readings: Readings) -> float:
        if time < manoeuvre.seen_at:
            readings = math.inf, *readings[1:]
        if time >= FAULT_AT and manoeuvre.new_set_speed is not None:
            car.set_speed = manoeuvre.new_set_speed
        if time >= FAULT_AT and manoeuvre.fault:
            faulty.append(readings)
            readings = manoeuvre.fault(len(faulty) - 1, readings, faulty[0])
        command = car.step(*readings)
        covered.append(car.gap_covered)
        return command

    return drive


def _full_braking(config: Config, manoeuvre: Manoeuvre) -> Driver:
    """Return the driver that holds its speed until the first sign, and then brakes fully."""
    sign_at, holding = max(manoeuvre.seen_at, manoeuvre.sign_at), GRAVITY * manoeuvre.slope
    return lambda time, readings: holding if time < sign_at else -config.max_brake


def _iso_braking(config: Config, manoeuvre: Manoeuvre) -> Driver:
    """Return the driver that brakes as soon and as hard as the limits allow."""
    commands, sign_at = [0.0] * round(1 / config.dt), max(manoeuvre.seen_at, manoeuvre.sign_at)

    def drive(time: float, readings: Readings) -> float:
        hardest = max(commands.pop(0) - iso_jerk(readings[1]), -iso_braking(readings[1]))
        commands.append(0.0 if time < sign_at else hardest)
        return commands[-1] + GRAVITY * manoeuvre.slope

    return drive


def _drive(
    config: Config, manoeuvres: Sequence[Manoeuvre], drivers: list[Driver], seed: int
) -> list[Episode]:
    # The engine's road is level, so a slope joins the command, and may take it past the limits.
    car, pull = Car.of(config), GRAVITY * max(abs(one.slope) for one in manoeuvres)
    limits = {"max_accel": car.max_accel + pull, "max_brake": car.max_brake + pull}
    track = car.road(observation="state", **limits)
    heads, starts = [], []
    for one in manoeuvres:
        times = sorted({0, one.duration, *(time for time, _ in one.ahead)})
        heads.append(Trace(times, np.interp(times, *np.transpose(one.ahead))))
        starts.append({"spacing": [one.gap], "velocity": [one.speed]})
    seeds = range(seed * len(heads), (seed + 1) * len(heads))
    return rollout(track, _Drivers(track, car, manoeuvres, drivers), seeds, heads, start=starts)


class _Drivers:
    """A driver in each episode of a batch. Its `state` counts the steps."""

    def __init__(
        self, track: Config, car: Car, manoeuvres: Sequence[Manoeuvre], drivers: list[Driver]
    ):
        self.track, self.car, self.radar = track, car, Radar(track)
        self.pairs = list(zip(manoeuvres, drivers, strict=True))

    def predict(self, observation: Any, state: Any = None, **_: Any) -> tuple[Any, int]:
        step, commands = state or 0, np.zeros((len(observation), 1))
        measured_at = step * self.track.dt - self.track.message_delay + 1e-9
        for row, (gap, speed, ahead) in enumerate(np.hstack(self.radar(observation)).tolist()):
            manoeuvre, driver = self.pairs[row]
            if 0 <= measured_at < manoeuvre.duration:  # the car coasts until its first reading
                command = driver(measured_at, (gap, speed, ahead))
                command = min(max(command, -self.car.max_brake), self.car.max_accel)
                commands[row] = command - GRAVITY * manoeuvre.slope
        return commands / self.track.action_scale, step + 1
