"""The search against a claim about the ride: the gaps, and the gain between accelerations.

A motion is a point of the unit cube: a start, a size, and a length and an acceleration for each
of its pieces. Three lines of descent push for the least gap, the greatest gap and the largest gain.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from baselines.adversary.search import MOTIONS, MOTIONS_RANGE, generations, mutated
from hinf_pi.policy.claim import RideClaim
from mixed_traffic_env import Car, Config, Episode, InputError, Trace, rollout
from mixed_traffic_env.episodes.controllers import ask
from mixed_traffic_env.road.observations import Radar
from mixed_traffic_env.support.checks import whole_number
from mixed_traffic_env.support.numerics import Array

DURATION, PIECES = 120.0, 16
SHORTEST, LONGEST = 0.3, 40.0  # s, of a piece
SMALLEST = 0.05  # the least size, as a share of the bounds on the acceleration
LEAST_ENERGY = 0.01  # of w, in m^2/s^3; below it, rounding would count as gain
TOP_SPEED, WIDTH = 40.0, 60.0  # m/s, and m of starting gaps, where a claim has no bound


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


def worst_ride(config: Config, policy: Any, budget: int = MOTIONS) -> WorstRide:
    """Drive a trip policy or a trip guard behind `budget` motions that its claim covers.

    The CAV has the step, limits, lag and delay of `config`, and starts anywhere in its region. A
    guard also meets the radar's noise, and drives as a row if all vehicles of `config` are CAVs.
    """
    budget = whole_number("budget", budget, *MOTIONS_RANGE)
    claim = getattr(policy, "claim", None)
    if not isinstance(claim, RideClaim):
        raise InputError("this policy claims nothing about the ride; learn one with trip=True")
    (road, driver), rng = _track(config, policy), np.random.default_rng(0)
    best: list[tuple[Array, Array, Episode]] = []  # scores, point and episode
    for size, spread in generations(budget):
        if best:
            points = mutated(np.array([point for _, point, _ in best]), size, spread, rng)
        else:
            points = np.vstack([_extremes(), rng.random((size - 2, 3 + 2 * PIECES))])
        heads, starts = zip(*(_motion(point, claim, road) for point in points), strict=True)
        seeds = rng.integers(2**32, size=size).tolist() if road.has_sensor_noise else [0] * size
        episodes = rollout(road, driver, seeds, heads, start=starts)
        scored = [_scores(episode, claim) for episode in episodes]
        tried = best + list(zip(scored, points, episodes, strict=True))
        best = [tried[i] for i in np.argmax([scores for scores, _, _ in tried], axis=0)]
    gain, closest, furthest = (float(scores[i]) for i, (scores, _, _) in enumerate(best))
    return WorstRide(gain, (-closest, furthest), tuple(e for _, _, e in best), budget)


def _track(config: Config, policy: Any) -> tuple[Config, Any]:
    """Return a row of CAVs behind the head, with the car of `config`, and the policy for it."""
    if policy.claim.rows and config.road == "platoon" and config.is_cav.all():
        road = config.plain().replace(head="steady", duration=None, warmup=0, safety_filter=False)
        road = road.replace(equilibrium="fixed", cav_gap=config.cav_gap_rule)
    else:
        road = Car.of(config).road(observation="state")
        if getattr(policy, "driver", None) is not None:  # the controller inside a guard
            policy = replace(policy, driver=_FirstCav(policy.driver, policy.config, road))
    if not policy.claim.noise:
        road = road.replace(sensor_noise=0, gap_noise=0, speed_noise=0)
    return road, policy.for_env(road)


class _FirstCav:
    """The first CAV of a controller that was made for `config`, alone on `road`."""

    def __init__(self, controller: Any, config: Config, road: Config) -> None:
        self._controller, self._made_for, self._alone = controller, Radar(config), Radar(road)

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        seen = self._made_for.observation(*self._alone(observation))
        actions, state = ask(self._controller, seen, state, episode_start, deterministic)
        return np.reshape(actions, (len(seen), -1))[:, :1], state


def _extremes() -> Array:
    """Return the hardest stop from top speed on the lower wall, and its opposite."""
    return np.array([[1 - up, up, 1, *[1] * PIECES, *[up] * PIECES] for up in (0.0, 1.0)])


def _motion(point: Array, claim: RideClaim, road: Config) -> tuple[Trace, dict[str, list[float]]]:
    """Return the head's motion, whose acceleration is constant within a step, and the start."""
    dt, top_speed = road.dt, min(claim.top_speed, TOP_SPEED)
    lengths, pushes = point[3:].reshape(2, PIECES)
    ends = np.cumsum(SHORTEST * (LONGEST / SHORTEST) ** lengths)
    time = dt * np.arange(round(DURATION / dt) + 1, dtype=float)
    push = np.clip(3 * pushes - 1.5, -1, 1)[np.searchsorted(ends, time[:-1] % ends[-1])]
    w = SMALLEST ** (1 - point[2]) * push * np.where(push > 0, claim.speeding_up, claim.braking)
    speeds = [point[0] * top_speed]
    for change in (w * dt).tolist():
        speeds.append(min(max(speeds[-1] + change, 0.0), top_speed))
    least, greatest = claim.steady_gaps(speeds[0])
    gap = least + point[1] * (greatest - least if greatest < np.inf else WIDTH)
    row = road.n_vehicles
    return Trace(time, speeds, "worst ride"), {"spacing": [gap] * row, "velocity": speeds[:1] * row}


def _scores(episode: Episode, claim: RideClaim) -> Array:
    """Return the gain, minus the least gap, and the greatest gap."""
    speeds = np.array([episode.velocity, episode.velocity_ahead])
    own, ahead = np.cumsum(np.diff(speeds, axis=1) ** 2, axis=1) / episode.config.dt
    start, noise = claim.storage(0, 0, 0), claim.from_noise(episode.time[1:, None])
    size = np.sqrt(np.maximum(own - start, 0)) - noise
    gain = np.max(np.maximum(size, 0) / np.sqrt(np.maximum(ahead, LEAST_ENERGY)))
    return np.array([gain, -episode.spacing.min(), episode.spacing.max()])
