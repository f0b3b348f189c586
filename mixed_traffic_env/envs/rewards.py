"""What an agent is paid. A new reward is a function and a line in `REWARDS`."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numba import njit

from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.fields import name_of
from mixed_traffic_env.road.observations import cav_table
from mixed_traffic_env.support.numerics import Array, compiled

# It overwrites the rewards in a step's output, which has a column for each env. If each CAV has a
# reward of its own, it returns those with shape (envs, CAVs), and writes their sum.
Reward = Callable[[Array], Array | None]


class Step:
    """The true result of one step in a batch of envs: what a user's `reward=` is given.

    Attributes:
        config: The road.
        spacing, velocity, acceleration: As in the info, absolute; shape (batch, n).
        head_velocity, equilibrium_speed, collision, filtered: Shape (batch,).
        cost: (x'Qx + u'Ru) dt, which is minus the default reward; shape (batch,).
    """

    def __init__(self, config: Config, out: Array) -> None:
        self.config, self.cost = config, -out[at.REWARD]
        cars = out[at.CARS :].reshape(3, config.n_vehicles, -1).swapaxes(1, 2)
        self.spacing, self.velocity, self.acceleration = cars
        self.head_velocity, self.equilibrium_speed = out[at.HEAD_SPEED], out[at.EQUILIBRIUM]
        self.collision, self.filtered = out[at.COLLISION] > 0, out[at.FILTERED] > 0


def own_reward(config: Config, function: Callable[[Step], Any]) -> Reward:
    """Return the reward of a user's function. A collision's penalty is subtracted from it.

    The function gives one for each env, or one for each env and CAV, who then share the penalty.
    """
    return partial(_pay_own, config, function)


def _pay_own(config: Config, function: Callable[[Step], Any], out: Array) -> Array | None:
    step, penalty = Step(config, out.copy()), np.zeros(out.shape[1])
    if not config.ideal and step.collision.any():
        given = config.collision_penalty
        penalty = np.where(step.collision, step.cost if given is None else given, 0.0)
        step.cost -= penalty
    reward, shapes = function(step), (penalty.shape, (len(penalty), len(config.cavs)))
    if np.shape(reward) not in shapes or not np.isfinite(reward).all():
        raise InputError(
            f"reward={name_of(function)} returned shape {np.shape(reward)} for a batch of "
            f"{len(penalty)}; return one finite number for each, or for each CAV of each"
        )
    if np.ndim(reward) == 1:
        out[at.REWARD] = reward - penalty
        return None
    rewards = reward - penalty[:, None] / len(config.cavs)
    out[at.REWARD] = rewards.sum(axis=1)
    return np.asarray(rewards)


def cars_of_each(config: Config) -> Array:
    """Return 1 for each CAV's own cars: itself, and those up to the next CAV. Shape (n, CAVs)."""
    owners = np.cumsum(config.is_cav) - 1  # -1 ahead of the first CAV
    if config.road == "ring":
        owners[owners < 0] = len(config.cavs) - 1
    return np.asarray(owners[:, None] == np.arange(len(config.cavs)), float)


def _own_cost(config: Config) -> Reward:
    """Minus the cost of each CAV's own cars, and of its effort."""
    if config.random_drivers:
        raise InputError("reward='own-cost' needs known equilibrium gaps; turn random_drivers off")
    return own_reward(config, partial(_cost_of_each, cars_of_each(config)))


def _cost_of_each(own: Array, step: Step) -> Array:
    config, v_star = step.config, step.equilibrium_speed
    errors = (config.theta_s * (step.spacing - config.equilibrium_gaps(v_star))) ** 2
    errors += (config.theta_v * (step.velocity - v_star[:, None])) ** 2
    effort = (config.theta_u * step.acceleration[:, config.is_cav]) ** 2
    return np.asarray(-config.dt * (errors @ own + effort))


def _own_energy(config: Config) -> Reward:
    """The reward "energy", with each CAV paying for its own cars and its own gap."""
    return own_reward(config, partial(_energy_of_each, cars_of_each(config), cav_table(config)))


def _energy_of_each(own: Array, cavs: Array, step: Step) -> Array:
    config, model = step.config, ENERGY_MODELS[step.config.energy]
    fuel = model.rate(step.velocity - step.acceleration * config.dt / 2, step.acceleration)
    desired = cavs[:, 1] + cavs[:, 2] * step.equilibrium_speed[:, None]
    excess = np.maximum(step.spacing[:, config.is_cav] - desired, 0)
    return np.asarray(
        -config.dt * (model.millilitres * fuel @ own + (config.theta_s * excess) ** 2)
    )


def _energy(config: Config) -> Reward:
    """Minus the fuel that `measure` counts. Gaps above the CAVs' own cost too, or parking pays."""
    first = config.cavs[0] - 1 if config.cavs and config.road == "platoon" else 0
    model, penalty = ENERGY_MODELS[config.energy], config.collision_penalty
    if config.ideal:
        penalty = 0.0
    elif penalty is None:
        penalty = -1.0
    fuel, gap_weight = model.millilitres * config.dt, config.theta_s**2 * config.dt
    burn = _energy_kernel(model.rate)
    return partial(burn, first, config.dt, fuel, gap_weight, float(penalty), cav_table(config))


@cache
def _energy_kernel(function: Callable[[Any, Any], Any]) -> Any:
    """Compile r = -fuel sum_i rate(v_i, a_i) - weight sum_cavs max(s - s*, 0)^2 - penalty."""
    rate = njit(error_model="numpy", forceinline=True)(function)

    def burn(
        first: int, dt: float, fuel: float, weight: float, penalty: float, cavs: Array, out: Array
    ) -> None:
        n, reward = (len(out) - at.CARS) // 3, out[at.REWARD]
        _keep_penalties(penalty, out[at.COLLISION], reward)
        for i in range(first, n):
            speed, acceleration = out[at.CARS + n + i], out[at.CARS + 2 * n + i]
            for e in range(len(reward)):
                reward[e] -= fuel * rate(speed[e] - acceleration[e] * dt / 2, acceleration[e])
        for c in range(len(cavs)):
            gap, v_star = out[at.CARS + int(cavs[c, 0])], out[at.EQUILIBRIUM]
            metres, seconds = cavs[c, 1], cavs[c, 2]
            for e in range(len(reward)):
                reward[e] -= weight * max(gap[e] - metres - seconds * v_star[e], 0.0) ** 2

    return njit(error_model="numpy", _nrt=False)(burn)  # type: ignore[call-overload]


@compiled
def _keep_penalties(penalty: float, collision: Array, reward: Array) -> None:
    """Leave only collisions' penalties: `penalty`, or if it is negative the engine's own."""
    for e in range(len(reward)):
        if not collision[e]:
            reward[e] = 0.0
        elif penalty >= 0:
            reward[e] = -penalty


REWARDS: dict[str, Callable[[Config], Reward | None]] = {
    "cost": lambda config: None,
    "energy": _energy,
    "own-cost": _own_cost,
    "own-energy": _own_energy,
}
