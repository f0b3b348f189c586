"""An estimate of the most that any controller could save, if it knew the whole drive.

Each CAV has a plain cruise control, plus a planned acceleration for every moment. The plans are
found by gradients in the twin, under the cap, the limits of a gentle ride and 99% of the humans'
distance. That is a local optimum, so the true limit may be higher. The plans are then driven in the
engine, with no guard.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from tqdm import tqdm

from baselines.aims.cap import checked_gap
from baselines.aims.drives import Drives
from baselines.aims.ride import SPARE_DISTANCE
from baselines.pilot.lifting import lifted
from baselines.pilot.twin import Course, Twin, course_of, fast
from mixed_traffic_env import Config, Episode, InputError, Trace, rollout
from mixed_traffic_env.humans.roads import in_long_steps
from mixed_traffic_env.road.controller import BaseController, Memory
from mixed_traffic_env.road.ride import EASY_BRAKING, EASY_JERK, shortfall
from mixed_traffic_env.support.numerics import Array

ITERATIONS, RATE = 200, 0.06
KNOT_SPACINGS = (3.0, 12.0)  # s; a plan is the sum of a broken line for each
GAP_GAIN, SPEED_GAIN, STANDSTILL, HEADWAY = 0.06, 0.6, 6.0, 1.4  # of the cruise control, in SI
MARGIN = 2.0  # m that a plan keeps from both bounds on the gap, as chance differs in the engine
# For the square of each excess: a second's in m or m/s^2, and a drive's in m/s^3 or as a share.
GAP_PRICE, BRAKING_PRICE, JERK_PRICE, DISTANCE_PRICE = 3e-4, 2e-3, 2.0, 300.0


def cruise(gap: Any, speed: Any, speed_ahead: Any) -> Any:
    """Return the acceleration to which a plan is added."""
    return GAP_GAIN * (gap - STANDSTILL - HEADWAY * speed) + SPEED_GAIN * (speed_ahead - speed)


class Foresighted(BaseController):
    """Follows `plans` of shape (steps, episodes, CAVs), in steps of `dt`."""

    def __init__(self, config: Config, plans: Array, dt: float) -> None:
        super().__init__(config)
        self.plans, self.dt = plans, dt

    def start(self, observation: Array) -> Memory:
        return (np.zeros(len(observation)),)

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        (time,) = memory
        place = min(max(time[0] / self.dt, 0), len(self.plans) - 1.001)
        before, after = self.plans[int(place) : int(place) + 2]
        time += self.config.dt
        return cruise(*self.radar(observation)) + before + place % 1 * (after - before)


def drive_with_foresight(
    config: Config,
    seeds: Sequence[int],
    heads: Sequence[Trace] | None = None,
    *,
    max_gap: float | None = None,
    iterations: int = ITERATIONS,
    progress: bool = True,
) -> list[Episode]:
    """Return the episodes of `rollout(config, ..., seeds, heads)` under the best plans found.

    Their saving over `rollout(config, None, seeds, heads)` is the estimate of the limit.
    """
    if config.road != "platoon" or not config.cavs or config.warmup or config.cruise_share:
        raise InputError("the limit needs a platoon with CAVs, and no warmup or cruise_share")
    cap, road = checked_gap(max_gap, config), in_long_steps(config.plain())
    own_heads = [None] * len(seeds) if heads is None else [[head] for head in heads]
    rows = [Drives(road, [seed], head) for seed, head in zip(seeds, own_heads, strict=True)]
    twin, course = Twin(rows, quick=True), jax.device_put(course_of(rows))
    time = road.dt * np.arange(len(course.heads))
    knots = [(at, k) for k in KNOT_SPACINGS for at in np.arange(0, time[-1] + k, k)]
    basis = np.transpose([np.maximum(1 - np.abs(time - at) / k, 0) for at, k in knots])

    def loss(weights: Any, course: Course, basis: Any) -> Any:
        return -_score(twin, course, basis @ weights, rows, cap)

    weights = jnp.zeros((len(knots), len(twin.cavs)))
    adam = optax.adam(optax.linear_schedule(RATE, 0.0, iterations), b2=0.99, eps=1e-12)
    state, gradient = adam.init(weights), fast(jax.grad(loss))
    for _ in tqdm(range(iterations), "planning", disable=None if progress else True):
        step, state = adam.update(gradient(weights, course, basis), state)
        weights += step
    plans = (basis @ np.array(weights)).reshape(len(time), len(seeds), -1)
    return rollout(config, Foresighted(config.plain(), plans, road.dt), seeds, heads)


def _score(twin: Twin, course: Course, plans: Any, rows: list[Drives], cap: float) -> Any:
    """Return the sum of the rows' savings, less the price of every excess."""

    def decide(state: None, step: Any, *seen: Any) -> tuple[None, Any]:
        return state, cruise(*seen[:3]) + plans[step]

    def squares(excess: Any) -> Any:
        return jnp.sum(jnp.maximum(excess, 0) ** 2)

    motion, dt = twin.drive(course, decide, None), twin.road.dt
    speeds, gaps = motion.speeds[:, twin.cavs], motion.cav_gaps
    live = np.arange(len(gaps))[:, None] < course.steps[twin.cavs]
    outside = jnp.maximum(gaps - cap, lifted(shortfall)(gaps, speeds)) + MARGIN
    score = -dt * GAP_PRICE * squares(live * outside)
    score -= dt * BRAKING_PRICE * squares(-jnp.diff(speeds, axis=0) / dt - EASY_BRAKING)
    for row, own in zip(rows, twin.tallies(course, motion, cap), strict=True):
        distance = own.distance[0] / row.humans.distance[0]
        score += distance * row.humans.energy[0] / own.energy[0]
        score -= DISTANCE_PRICE * squares(1 - SPARE_DISTANCE - distance)
        score -= JERK_PRICE * squares(own.jerk - EASY_JERK)
    return score
