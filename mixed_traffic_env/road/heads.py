"""Head scenarios: how the vehicle in front moves.

A scenario is a function `(rng, speed, **options)` of an episode's random generator and the
equilibrium speed. On a ring, the acceleration of the same motion disturbs one human driver.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.random import Generator

from mixed_traffic_env.errors import InputError, suggest
from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.road.jam import jam, waves
from mixed_traffic_env.road.registry import Registry
from mixed_traffic_env.support.numerics import Array, Keys, uniform

WAVE_COUNT = 3
STRETCH = 60.0  # s of a set of recordings that an episode plays, unless `duration` is given


@dataclass(frozen=True)
class Waves:
    """The equilibrium speed plus `count` sines that start at 0, drawn anew for each episode."""

    count: int = 0
    amplitude: tuple[float, float] = (0.0, 0.0)  # m/s, uniform
    period: tuple[float, float] = (1.0, 1.0)  # s, log-uniform
    acceleration: float = math.inf  # m/s^2; a sine that would pass it is scaled down
    duration: float = 60.0

    def draw(self, keys: Keys) -> tuple[Array, Array]:
        """Return amplitudes in m/s and frequencies in Hz, each of shape (keys, count)."""
        numbers = uniform(keys, 2 * self.count)
        (low, high), (short, long) = self.amplitude, self.period
        frequency = 1 / (short * (long / short) ** numbers[:, self.count :])
        share = np.minimum(self.acceleration / (2 * np.pi * frequency * (abs(high) or 1.0)), 1.0)
        return share * (low + (high - low) * numbers[:, : self.count]), frequency


def _random(
    rng: Generator,
    speed: float,
    amplitude: float = 6.0,
    min_period: float = 8.0,
    max_period: float = 60.0,
) -> Waves:
    each = min(amplitude, speed) / WAVE_COUNT
    return Waves(WAVE_COUNT, (-each, each), (min_period, max_period), 2.0 / WAVE_COUNT)


def _sine(rng: Generator, speed: float, amplitude: float = 5.0, period: float = 20.0) -> Waves:
    if amplitude > speed:
        raise InputError(
            f"an amplitude of {amplitude:g} m/s about {speed:g} m/s makes the head reverse; "
            "use head='sine' with a smaller amplitude in head_options"
        )
    return Waves(1, (amplitude, amplitude), (period, period))


def _paper(rng: Generator, speed: float) -> Waves:
    return _sine(rng, speed, period=math.pi**2 / 10)  # 5 sin(20 t / pi)


def _steady(rng: Generator, speed: float) -> Waves:
    return Waves()


def _brake(rng: Generator, speed: float) -> Trace:
    slow = max(speed - 10.0, 0.0)
    return Trace([0, 1, 3, 8, 13, 40], [speed, speed, slow, slow, speed, speed])


def _ring_brake(rng: Generator, speed: float) -> Trace:
    return Trace([0, 20, 22, 100], [10, 10, 0, 0])


def _extra_urban(rng: Generator, speed: float) -> Trace:
    km_h = np.repeat([70, 50, 70, 100, 70], 2)
    return Trace([0, 10, 18, 38, 51, 71, 106, 126, 136, 156], km_h / 3.6)


def _recorded(trace: Trace, rng: Generator, speed: float) -> Trace:
    return trace


def _stretch(traces: tuple[Trace, ...], duration: float, rng: Generator, speed: float) -> Trace:
    """Cut `duration` out of one of the traces, which is chosen in proportion to its length."""
    lengths = np.array([trace.duration for trace in traces])
    trace = traces[rng.choice(len(traces), p=lengths / lengths.sum())]
    begin = rng.uniform(0, trace.duration - duration)
    first, last = np.searchsorted(trace.time, [begin + 1e-6, begin + duration - 1e-6])
    time = np.r_[begin, trace.time[first:last], begin + duration]
    return Trace(time, np.interp(time, trace.time, trace.speed), trace.name)


@dataclass(frozen=True)
class Scenario:
    """A motion's function, and how the env treats it."""

    function: Callable[..., Trace | Waves]
    follows: bool = False  # equilibrium="auto" follows the head
    forced: bool = False  # on a ring, its acceleration replaces the driver's instead of adding
    seeded: bool = False  # it uses its generator, so it is called for each episode
    users: bool = False  # registered by a user, so its options may be anything

    def motion(self, key: int, speed: float, options: Mapping[str, Any]) -> Trace | Waves:
        """Call the function for the episode `key`."""
        motion = self.function(np.random.default_rng(key), speed, **options)
        if self.seeded and not isinstance(motion, Trace):
            raise InputError(f"the head scenario returned {type(motion).__name__}; return a Trace")
        return motion

    def check(self, options: Mapping[str, Any]) -> None:
        """Refuse options that the function does not take."""
        taken = list(inspect.signature(self.function).parameters.values())[2:]
        names = [parameter.name for parameter in taken]
        for name, value in options.items():
            if name not in names and not any(p.kind is p.VAR_KEYWORD for p in taken):
                remedy = suggest(name, names) if names else "it takes none"
                raise InputError(f"head_options: this head has no option {name!r}; {remedy}")
            if not self.users and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(f"head_options: {name}={value!r}; give a number above 0")


HEADS = Registry(
    "head",
    {
        "random": Scenario(_random),
        "sine": Scenario(_sine),
        "paper": Scenario(_paper),
        "steady": Scenario(_steady),
        "brake": Scenario(_brake),
        "extra-urban": Scenario(_extra_urban, follows=True),
        "jam": Scenario(jam, follows=True, seeded=True),
        "waves": Scenario(waves, follows=True, seeded=True),
    },
)
_ON_A_RING = {"brake": Scenario(_ring_brake, forced=True)}


def scenario_of(
    head: str | Trace | tuple[Trace, ...], road: str, duration: float | None = None
) -> Scenario:
    """Return the scenario that a configuration's `head` stands for."""
    if isinstance(head, Trace):
        return Scenario(partial(_recorded, head), follows=True)
    if isinstance(head, tuple):
        shortest = min(head, key=lambda trace: trace.duration)
        if duration and duration > shortest.duration:
            raise InputError(
                f"duration={duration:g} is longer than the recording {shortest.name!r}, which "
                f"lasts {shortest.duration:g} s; shorten the duration or leave that recording out"
            )
        stretch = partial(_stretch, head, duration or min(STRETCH, shortest.duration))
        return Scenario(stretch, follows=True, seeded=True)
    return _ON_A_RING[head] if road == "ring" and head in _ON_A_RING else HEADS[head]


def register_head(name: str, scenario: Callable[..., Trace]) -> None:
    """Make a family of head motions available as `head=name`.

    Args:
        name: Any name but a built-in one. Registering a name again replaces its scenario.
        scenario: `f(rng, speed, **head_options) -> Trace`, called for each episode with a seeded
            `numpy.random.Generator` and the equilibrium speed in m/s.
    """
    HEADS.add(name, Scenario(scenario, seeded=True, users=True))
