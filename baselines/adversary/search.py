"""Sweep sines, refine the best, evolve freer motions and stretch the worst."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from baselines.adversary.motions import LONG_DURATION, SLOWEST, Disturbances, Gene
from baselines.aims.practice import FIRST_EVALUATION_SEED
from baselines.episodes import run_episodes
from mixed_traffic_env import Config, Episode, Trace
from mixed_traffic_env.episodes.metrics import attenuation
from mixed_traffic_env.support.checks import whole_number
from mixed_traffic_env.support.numerics import Array

MOTIONS = 160  # the default of the argument `budget`
MOTIONS_RANGE = (40, 100_000)
MOTIONS_TO_A_GENERATION = 32
PARENTS = 3
SAMPLES_TO_A_BATCH = 1_000_000


@dataclass(frozen=True)
class WorstCase:
    """The largest gain that a search found: a lower bound on the true worst case.

    Attributes:
        gain: sqrt(integral of x'Qx + u'Ru over integral of w^2) on the worst motion.
        trace: That motion.
        config: The road with that motion as its head, on which an episode gives `gain` again.
        sweep: One row for each sine: frequency in rad/s, amplitude, gain.
        motions: How many motions were driven.
        collisions: How many of them ended in a collision.
        covered_gains: The gains of the motions that `covers` accepted.
    """

    gain: float
    trace: Trace
    config: Config
    sweep: Array
    motions: int
    collisions: int
    covered_gains: Array


def quiet_road(config: Config) -> Config:
    """Return the road with w as its only disturbance, about a fixed equilibrium."""
    return config.replace(
        head="steady",
        duration=None,
        warmup=0.0,
        equilibrium="fixed",
        cav_gap=config.cav_gap_rule,
        driver_noise=0.0,
        sensor_noise=0.0,
        gap_noise=None,
        speed_noise=None,
        random_drivers=False,
    )


def search(
    config: Config,
    policy: Any,
    budget: int = MOTIONS,
    covers: Callable[[Episode], bool] | None = None,
    progress: Callable[[float], object] | None = None,
) -> WorstCase:
    """Drive `policy` behind exactly `budget` motions and return the worst.

    `covers` tells whether a certificate applies to an episode; it does not steer the search.
    """
    budget = whole_number("budget", budget, *MOTIONS_RANGE)
    trials = _Trials(quiet_road(config), policy, covers, progress)
    motions = Disturbances.of(trials.road)

    frequencies = np.geomspace(SLOWEST, motions.fastest, budget // 7)
    grid = [
        (frequency, amplitude)
        for amplitude in motions.amplitudes
        for frequency in frequencies
        if frequency * amplitude <= motions.rate * (1 + 1e-9)
    ]
    sweep = np.column_stack([grid, trials.run(motions, motions.sines(*np.transpose(grid)))])

    closer = _beside(trials.best(1)[0], 1 / (len(frequencies) - 1), budget // 10)
    trials.run(motions, np.vstack([closer, motions.squares(budget // 16)]))

    dips, rng = motions.dips(motions.amplitudes), np.random.default_rng(0)
    for size, spread in generations(budget - len(trials.gains) - len(dips) - 1):
        trials.run(motions, mutated(trials.best(PARENTS), size, spread, rng))

    trials.run(replace(motions, duration=LONG_DURATION), np.vstack([trials.best(1), dips]))
    return WorstCase(
        gain=trials.gain,
        trace=trials.worst,
        config=trials.road.replace(head=trials.worst),
        sweep=sweep,
        motions=len(trials.gains),
        collisions=trials.collisions,
        covered_gains=np.array(trials.covered_gains),
    )


def generations(count: int) -> Iterator[tuple[int, float]]:
    """Share `count` motions among generations. Give each one's size, and a shrinking spread."""
    parts = np.array_split(np.arange(count), max(round(count / MOTIONS_TO_A_GENERATION), 1))
    return zip(map(len, parts), np.geomspace(0.4, 0.08, len(parts)), strict=True)


def _beside(point: Array, reach: float, count: int) -> Array:
    """Return `count` copies of a point, with frequencies up to `reach` on either side."""
    centre = point[Gene.FREQUENCY]
    places = np.linspace(max(centre - reach, 0), min(centre + reach, 1), count + 2)
    points = np.tile(point, (count, 1))
    points[:, Gene.FREQUENCY] = places[1:-1]
    return points


def mutated(parents: Array, count: int, spread: float, rng: np.random.Generator) -> Array:
    """Mutate about a third of each parent's coordinates; a share `spread` starts afresh."""
    genes = parents.shape[1]
    shape = (count, genes)
    steps = spread * rng.standard_normal(shape)
    changed = rng.random(shape) < 0.3
    changed[np.arange(count), rng.integers(genes, size=count)] = True
    points = parents[np.arange(count) % len(parents)] + steps * changed
    fresh = int(spread * count)
    points[:fresh] = rng.random((fresh, genes))
    return points.clip(0, 1)


@dataclass
class _Trials:
    """Every motion driven so far, and what came of it."""

    road: Config
    policy: Any
    covers: Callable[[Episode], bool] | None
    progress: Callable[[float], object] | None
    points: list[Array] = field(default_factory=list)
    gains: list[float] = field(default_factory=list)
    covered_gains: list[float] = field(default_factory=list)
    collisions: int = 0
    worst: Trace = field(init=False)
    gain: float = -np.inf

    def run(self, motions: Disturbances, points: Array) -> Array:
        """Drive the motions and return their gains; one with too little energy counts as 0."""
        size = max(SAMPLES_TO_A_BATCH // len(motions.time), 1)
        for start in range(0, len(points), size):
            signals = motions.signals(points[start : start + size])
            heads = [motions.trace(w) for w in signals]
            seeds = [FIRST_EVALUATION_SEED] * len(heads)
            episodes = run_episodes(self.road, self.policy, seeds, heads, self.progress)
            for w, head, episode in zip(signals, heads, episodes, strict=True):
                allowed = np.mean(w**2) >= motions.least_mean_square
                gain = self._note(episode) if allowed else 0.0
                if gain > self.gain:
                    self.gain, self.worst = gain, head
                self.gains.append(gain)
        self.points.extend(points)
        return np.array(self.gains[-len(points) :])

    def _note(self, episode: Episode) -> float:
        gain = float(np.nan_to_num(attenuation(episode), posinf=np.inf))
        self.collisions += episode.collision
        if self.covers is not None and self.covers(episode):
            self.covered_gains.append(gain)
        return gain

    def best(self, count: int) -> Array:
        """Return the points of the `count` worst motions, the worst first."""
        order = np.argsort(np.negative(self.gains), kind="stable")[:count]
        return np.array([self.points[index] for index in order])
