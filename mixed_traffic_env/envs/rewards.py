"""What an agent is paid. A new reward is a function and a line in `REWARDS`."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.fields import name_of
from mixed_traffic_env.road.observations import cav_table
from mixed_traffic_env.support.numerics import Array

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


def owners_of(config: Config) -> NDArray[np.intp]:
    """Return each car's CAV, from 0: a CAV owns itself and the cars up to the next. -1 is none."""
    owners = np.cumsum(config.is_cav) - 1
    if config.road == "ring":
        owners[owners < 0] = len(config.cavs) - 1
    return owners


def _own_cost(config: Config) -> Reward:
    """Minus the cost of each CAV's own cars, and of its effort."""
    if config.random_drivers:
        raise InputError("reward='own-cost' needs known equilibrium gaps; turn random_drivers off")
    own = owners_of(config)[:, None] == np.arange(len(config.cavs))
    return own_reward(config, partial(_cost_of_each, own.astype(float)))


def _cost_of_each(own: Array, step: Step) -> Array:
    config, v_star = step.config, step.equilibrium_speed
    errors = (config.theta_s * (step.spacing - config.equilibrium_gaps(v_star))) ** 2
    errors += (config.theta_v * (step.velocity - v_star[:, None])) ** 2
    effort = (config.theta_u * step.acceleration[:, config.is_cav]) ** 2
    return np.asarray(-config.dt * (errors @ own + effort))


def _own_energy(config: Config) -> Reward:
    """The reward "energy", with each CAV paying for its own cars and its own gap."""
    return partial(_pay_each, _burner(config, owners_of(config)), len(config.cavs))


def _pay_each(burn: Any, cavs: int, out: Array) -> Array:
    rewards = np.zeros((cavs, out.shape[1]))
    burn(out, rewards)
    rewards += out[at.REWARD] / cavs  # they share a collision's penalty
    out[at.REWARD] = rewards.sum(axis=0)
    return rewards.T


def _energy(config: Config) -> Reward:
    """Minus the fuel that `measure` counts. Gaps above the CAVs' own cost too, or parking pays."""
    counted = owners_of(config) >= 0 if config.cavs else np.ones(config.n_vehicles, bool)
    burn = _burner(config, np.where(counted, at.REWARD, -1))
    return lambda out: burn(out, out)


def _burner(config: Config, owners: NDArray[np.intp]) -> Callable[[Array, Array], None]:
    """Return `burn(out, rewards)`, which leaves `out` its penalties and charges the owners."""
    model, penalty = ENERGY_MODELS[config.energy], config.collision_penalty
    if config.ideal:
        penalty = 0.0
    elif penalty is None:
        penalty = -1.0
    prices = model.millilitres * config.dt, config.theta_s**2 * config.dt, float(penalty)
    return partial(_energy_kernel(model.rate), owners, cav_table(config), config.dt, prices)


@cache
def _energy_kernel(function: Callable[[Any, Any], Any]) -> Any:
    """Compile r = -fuel sum_i rate(v_i, a_i) - weight sum_cavs max(s - s*, 0)^2 - penalty."""
    add = adder(function)

    def burn(owners: Any, cavs: Array, dt: float, prices: Any, out: Array, rewards: Array) -> None:
        (fuel, weight, penalty), collision, kept = prices, out[at.COLLISION], out[at.REWARD]
        for e in range(len(kept)):
            if not collision[e]:
                kept[e] = 0.0
            elif penalty >= 0:  # or else the engine's own stays
                kept[e] = -penalty
        add(owners, dt, -fuel, out, rewards)
        for c in range(len(cavs)):
            car, metres, seconds = int(cavs[c, 0]), cavs[c, 1], cavs[c, 2]
            gap, v_star, reward = out[at.CARS + car], out[at.EQUILIBRIUM], rewards[owners[car]]
            for e in range(len(reward)):
                reward[e] -= weight * max(gap[e] - metres - seconds * v_star[e], 0.0) ** 2

    return njit(error_model="numpy", _nrt=False)(burn)  # type: ignore[call-overload]


@cache
def adder(function: Callable[[Any, Any], Any]) -> Any:
    """Compile totals[owner] += weight function(v, a) for a step's cars, at their mean speeds."""
    rate = njit(error_model="numpy", forceinline=True)(function)

    def add(owners: Any, dt: float, weight: float, out: Array, totals: Array) -> None:
        n = len(owners)
        for i in range(n):
            if owners[i] < 0:
                continue
            speed, acceleration = out[at.CARS + n + i], out[at.CARS + 2 * n + i]
            total = totals[owners[i]]
            for e in range(len(total)):
                total[e] += weight * rate(speed[e] - acceleration[e] * dt / 2, acceleration[e])

    return njit(error_model="numpy", _nrt=False)(add)  # type: ignore[call-overload]


REWARDS: dict[str, Callable[[Config], Reward | None]] = {
    "cost": lambda config: None,
    "energy": _energy,
    "own-cost": _own_cost,
    "own-energy": _own_energy,
}
