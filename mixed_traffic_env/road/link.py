"""The radio link on which a CAV hears the speeds of CAVs ahead: late, seldom, and not always."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.checks import whole_number
from mixed_traffic_env.support.compiling import disk_cached
from mixed_traffic_env.support.numerics import Array, compiled, mix
from mixed_traffic_env.support.words import listed

NOBODY = -1  # the sender of a channel that has none
FARTHEST = 1000  # cars ahead
SILENCE = 6.0  # s without a message, after which its sender is forgotten


class Schedule(NamedTuple):
    """A link on one road, in whole steps."""

    period: int
    wait: int  # from the step in which the sender reads its speed, which is already late
    loss: float
    seed: int
    senders: NDArray[np.int64]  # for each CAV and channel, the number of a CAV, or NOBODY


@dataclass(frozen=True)
class Link:
    """Each CAV sends the speed that it measures, and each receiver loses messages at random.

    Attributes:
        period: The seconds between a CAV's messages.
        latency: The age in s of a speed when it arrives: at least the road's `message_delay`.
        loss: The share of messages that is lost; 1 cuts the link.
        seed: Chooses which are lost. They are the same in every episode.
        cars_ahead: A distance in cars for each channel. The channel carries the CAV that is
            nearest to that place, if one is from half to twice as far ahead. With None there are
            two channels, for the next two CAVs.

    Example:
        >>> Link(cars_ahead=(25, 50, 100)).choose([10, 20, 30, 40])
        [2, 3, -1]
    """

    period: float = 1.0
    latency: float = 0.5
    loss: float = 0.2
    seed: int = 0
    cars_ahead: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        numbers = all(isinstance(x, Real) for x in (self.period, self.latency, self.loss))
        if not (numbers and 0 <= self.latency < self.period < math.inf and 0 <= self.loss <= 1):
            raise InputError(f"{self}; give a latency below the period, and a loss from 0 to 1")
        whole_number("seed", self.seed, 0, 2**63 - 1)
        if (cars := self.cars_ahead) is None:
            return
        whole = isinstance(cars, tuple | list) and all(isinstance(x, Integral) for x in cars)
        if not (whole and cars and all(a < b for a, b in pairwise([0, *cars, FARTHEST + 1]))):
            raise InputError(f"cars_ahead={cars!r}; give rising whole numbers from 1 to {FARTHEST}")
        object.__setattr__(self, "cars_ahead", tuple(cars))

    @property
    def channels(self) -> int:
        """How many speeds a CAV can hear at once."""
        return 2 if self.cars_ahead is None else len(self.cars_ahead)

    def choose(self, distances: Sequence[int] | NDArray[np.int64]) -> list[int]:
        """Return each channel's sender as an index into `distances`, or NOBODY.

        Args:
            distances: How many cars ahead each CAV is, the nearest first. The next car is 1 ahead.
        """
        if self.cars_ahead is None or not len(distances):
            return [k if k < len(distances) else NOBODY for k in range(self.channels)]
        ratios = np.divide.outer(self.cars_ahead, distances)
        misfits = np.maximum(ratios, 1 / ratios)
        return [int(row.argmin()) if row.min() <= 2 else NOBODY for row in misfits]

    def schedule(self, config: Config) -> Schedule:
        """Return the link in the steps of `config`, among its CAVs."""
        period = max(round(self.period / config.dt), 1)
        wait = round(max(self.latency - config.message_delay, 0) / config.dt)
        cavs = np.array(config.cavs, np.int64)
        senders = np.full((len(cavs), self.channels), NOBODY)
        for cav, place in enumerate(cavs):
            chosen = np.array(self.choose(place - cavs[:cav][::-1]))
            senders[cav] = np.where(chosen == NOBODY, NOBODY, cav - 1 - chosen)
        return Schedule(period, min(wait, period - 1), float(self.loss), int(self.seed), senders)

    def in_words(self) -> str:
        """Return whom a CAV hears, and how well."""
        whom = "the next two CAVs ahead"
        if self.cars_ahead:
            whom = f"the CAVs about {listed(self.cars_ahead)} cars ahead"
        how = f"every {self.period:g} s, {self.latency:g} s late"
        return f"{whom} {how}, with {self.loss:.0%} of the messages lost"


DEFAULT_LINK, NO_LINK = Link(), Link(loss=1.0)
BY_DISTANCE = Link(cars_ahead=(10, 25, 50, 100))
LINKS = {"next": DEFAULT_LINK, "distance": BY_DISTANCE}  # as a study names them


def link_of(controller: Any) -> Link:
    """Return the link on which a controller listens, behind a guard too; `NO_LINK` if on none."""
    link = getattr(getattr(controller, "controller", controller), "link", None)
    return link if isinstance(link, Link) else NO_LINK


@compiled
def receive(link: Schedule, step: int, cav: int, sent: Array, messages: Array) -> None:
    """Put what reaches CAV number `cav` in `messages`. `sent` has each CAV's last sent speed."""
    for k in range(len(messages)):
        messages[k] = math.nan
        if step % link.period == link.wait and link.senders[cav, k] != NOBODY:
            channel = np.uint64(len(messages) * cav + k)
            bits = mix(mix(np.uint64(link.seed), channel), np.uint64(step))
            if (bits >> np.uint64(11)) * 2.0**-53 >= link.loss:
                messages[k] = sent[link.senders[cav, k]]


class Radio:
    """A link among the CAVs of one road, for a batch of episodes.

    Its memory is a tuple of arrays with the batch on their first axis. All zeros is a fresh start.
    """

    def __init__(self, link: Link, config: Config) -> None:
        self.schedule, self.dt = link.schedule(config), config.dt

    def start(self, count: int) -> tuple[Array, ...]:
        """Return the memory of `count` episodes: steps, sent and heard speeds, and freshness."""
        shape = count, *self.schedule.senders.shape
        return np.zeros(count), np.zeros(shape[:2]), np.zeros(shape), np.zeros(shape)

    def messages(self, memory: Sequence[Array], speeds: Array) -> Array:
        """Take a step, and return the speeds that arrive in it, with NaN for none.

        `speeds` are those that the CAVs measure, of shape (batch, CAVs). The result has the shape
        (batch, CAVs, channels).
        """
        steps, sent, heard, _ = memory
        messages = np.empty(heard.shape)
        _exchange(self.schedule, steps, sent, speeds, messages)
        return messages

    def heard(self, memory: Sequence[Array], speeds: Array) -> Array:
        """Take a step as `messages` does, and return each channel's last speed; NaN if silent."""
        return hold(memory[2], memory[3], self.dt, self.messages(memory, speeds))


def hold(heard: Array, freshness: Array, dt: float, messages: Array) -> Array:
    """Return each channel's last speed, or NaN after a `SILENCE`. The first two are its memory."""
    arrived = np.isfinite(messages)
    heard[arrived], freshness[arrived] = messages[arrived], SILENCE
    freshness -= dt
    return np.where(freshness > 0, heard, math.nan)


def _exchange_all(
    link: Schedule, steps: Array, sent: Array, speeds: Array, messages: Array
) -> None:
    for e in range(len(steps)):
        for cav in range(sent.shape[1]):
            if steps[e] % link.period == 0:
                sent[e, cav] = speeds[e, cav]
            receive(link, int(steps[e]), cav, sent[e], messages[e, cav])
        steps[e] += 1


_exchange = disk_cached(_exchange_all, [mix.__module__])
