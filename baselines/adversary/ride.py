"""The search against a claim about the ride: the gaps, and the gain between accelerations.

A motion is a point of the unit cube: a start, a size, and a length and an acceleration for each
of its pieces. Three lines of descent push for the least gap, the greatest gap and the largest gain.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.adversary.search import BUDGET, BUDGET_RANGE, MOTIONS_TO_A_GENERATION, mutated
from baselines.adversary.tracks import Track, track_for
from baselines.checks import whole_number
from mixed_traffic_env import Config, Episode, Trace, rollout
from mixed_traffic_env.support.numerics import Array

DURATION, PIECES = 120.0, 16
SHORTEST, LONGEST = 0.3, 40.0  # s, of a piece
SMALLEST = 0.05  # the least size, as a share of the bounds on the acceleration
LEAST_ENERGY = 0.01  # of w, in m^2/s^3; below it, rounding would count as gain


@dataclass(frozen=True)
class WorstRide:
    """The worst that a search found for any CAV, with no safety filter.

    Attributes:
        gain: The largest root of the integral of a^2 over that of w^2, up to any time. What
            the claim allows for the start and for noise is taken off first.
        gaps: The least and the greatest gap, in m.
        episodes: Those of the gain, of the least gap and of the greatest.
        motions: How many motions were driven.
    """

    gain: float
    gaps: tuple[float, float]
    episodes: tuple[Episode, ...]
    motions: int


def worst_ride(config: Config, policy: Any, budget: int = BUDGET) -> WorstRide:
    """Drive a trip policy or a trip guard behind `budget` motions that its claim covers.

    The CAV has the step, limits, lag and delay of `config`, and starts anywhere in its region. A
    guard also meets the radar's noise, and drives as a row if all vehicles of `config` are CAVs.
    """
    budget = whole_number("budget", budget, *BUDGET_RANGE)
    track, rng = track_for(config, policy), np.random.default_rng(0)
    generations = max(round(budget / MOTIONS_TO_A_GENERATION), 1)
    sizes = map(len, np.array_split(np.arange(budget), generations))
    best: list[tuple[Array, Array, Episode]] = []  # scores, point and episode
    for size, spread in zip(sizes, np.geomspace(0.4, 0.08, generations), strict=True):
        if best:
            points = mutated(np.array([point for _, point, _ in best]), size, spread, rng)
        else:
            points = np.vstack([_extremes(), rng.random((size - 2, 3 + 2 * PIECES))])
        heads, starts = zip(*(_motion(point, track) for point in points), strict=True)
        seeds = (
            rng.integers(2**32, size=size).tolist() if track.road.has_sensor_noise else [0] * size
        )
        episodes = rollout(track.road, track.driver, seeds, heads, start=starts)
        scored = [_scores(episode, track) for episode in episodes]
        tried = best + list(zip(scored, points, episodes, strict=True))
        best = [tried[i] for i in np.argmax([scores for scores, _, _ in tried], axis=0)]
    gain, closest, furthest = (float(scores[i]) for i, (scores, _, _) in enumerate(best))
    return WorstRide(gain, (-closest, furthest), tuple(e for _, _, e in best), budget)


def _extremes() -> Array:
    """Return the hardest stop from top speed on the lower wall, and its opposite."""
    return np.array([[1 - up, up, 1, *[1] * PIECES, *[up] * PIECES] for up in (0.0, 1.0)])


def _motion(point: Array, track: Track) -> tuple[Trace, dict[str, list[float]]]:
    """Return the head's motion, whose acceleration is constant within a step, and the start."""
    claim, dt = track.driver.claim, track.road.dt
    lengths, pushes = point[3:].reshape(2, PIECES)
    ends = np.cumsum(SHORTEST * (LONGEST / SHORTEST) ** lengths)
    time = dt * np.arange(round(DURATION / dt) + 1, dtype=float)
    push = np.clip(3 * pushes - 1.5, -1, 1)[np.searchsorted(ends, time[:-1] % ends[-1])]
    w = SMALLEST ** (1 - point[2]) * push * np.where(push > 0, claim.speeding_up, claim.braking)
    speeds = [point[0] * track.top_speed]
    for change in (w * dt).tolist():
        speeds.append(min(max(speeds[-1] + change, 0.0), track.top_speed))
    gap = track.least_gap(speeds[0]) + point[1] * track.width
    row = track.road.n_vehicles
    return Trace(time, speeds, "worst ride"), {"spacing": [gap] * row, "velocity": speeds[:1] * row}


def _scores(episode: Episode, track: Track) -> Array:
    """Return the gain, minus the least gap, and the greatest gap."""
    speeds = np.array([episode.velocity, episode.velocity_ahead])
    own, ahead = np.cumsum(np.diff(speeds, axis=1) ** 2, axis=1) / episode.config.dt
    size = np.sqrt(np.maximum(own - track.start_energy, 0)) - track.noise(episode.time[1:, None])
    gain = np.max(np.maximum(size, 0) / np.sqrt(np.maximum(ahead, LEAST_ENERGY)))
    return np.array([gain, -episode.spacing.min(), episode.spacing.max()])
