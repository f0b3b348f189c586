"""The task's rewards, which sum to the saving, and its count of breaches."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from mixed_traffic_env import Config, InputError
from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.envs.rewards import adder, owners_of
from mixed_traffic_env.road.ride import EASY_BRAKING, shortfall
from mixed_traffic_env.support.numerics import Array

CRUISE_SPEED = 10.0  # m/s
HARSH_JERK = 2.0  # m/s^3 within one step
# In points of saving. No way of driving saves as much as a whole episode far past the cap costs.
CAP_PRICE, COLLISION_PRICE = 100.0, 200.0
LEAST_SHARE, FULL_EXCESS = 0.1, 20.0  # of `CAP_PRICE`, and the metres past the cap that cost it all


class Score:
    """Pays each agent for its own cars, against the same episode with humans alone.

    Let E_i and D_i be the fuel and the distance of agent i's cars, if all cars cruised from now to
    the end, E their fuel in all, and e the humans' fuel for a metre, reckoned alike. Agent i holds

        P_i = 100 (e D_i - E_i) / E,

    and its reward is the step's change in P_i. All P_i start at 0, and at the end their sum is
    100 (e D / E - 1): the saving in percent. A gap past the cap, and a collision, cost more.
    """

    def __init__(self, config: Config, count: int) -> None:
        model, self._owners = ENERGY_MODELS[config.energy], owners_of(config)
        if model.kinetic:
            raise InputError(f"energy={config.energy!r}: the task counts fuel; use 'suv'")
        self._config, self._cavs = config, np.array(config.cavs) - 1
        self._rates = model.rate, _speed
        a_second = [float(rate(np.float64(CRUISE_SPEED), 0.0)) for rate in self._rates]
        cars = np.bincount(self._owners[self._owners >= 0])
        self._cruising = config.dt * np.outer(a_second, cars)[..., None]
        shape = len(config.cavs), count
        self._totals, self._humans = np.zeros((2, 2, *shape))  # fuel and distance, by CAV and env
        self._held, self._allowed, self._acceleration = np.zeros((3, *shape))
        self._steps = np.ones(count)

    def restart(self, envs: NDArray[np.intp], out: Array, steps: NDArray[np.intp]) -> None:
        """Begin episodes of so many `steps` in `envs`. A gap may stay as long as it starts."""
        self._steps[envs] = steps
        self._totals[..., envs] = self._humans[..., envs] = self._cruising * steps
        self._held[:, envs] = self._acceleration[:, envs] = 0.0
        self._allowed[:, envs] = np.maximum(
            out[at.CARS + self._cavs][:, envs], self._config.gap_cap
        )

    def pay(self, out: Array, humans_out: Array) -> tuple[Array, Array]:
        """Return a step's rewards and breaches, each with shape (envs, CAVs)."""
        config = self._config
        for totals, step in (self._totals, out), (self._humans, humans_out):
            for rate, total in zip(self._rates, totals, strict=True):
                adder(rate)(self._owners, config.dt, config.dt, step, total)
            totals -= self._cruising
        rewards, breaches = self._gains(), np.empty(self._held.shape)
        rewards -= COLLISION_PRICE * out[at.COLLISION]
        cars = out[at.CARS :].reshape(3, config.n_vehicles, -1)[:, self._cavs]
        shares = _judge(
            config.gap_cap, config.dt, cars, self._allowed, self._acceleration, breaches
        )
        return (rewards - CAP_PRICE * shares / self._steps).T, breaches.T

    def _gains(self) -> Array:
        """Return the change in each P_i."""
        per_metre = np.divide(*self._humans.sum(axis=1))
        energy, distance = self._totals
        before, self._held = self._held, 100 * (per_metre * distance - energy) / energy.sum(axis=0)
        return np.asarray(self._held - before)


@njit
def _judge(cap: float, dt: float, cars: Array, allowed: Array, last: Array, breaches: Array) -> Any:
    """Count each CAV's `breaches`, and return the share of the price for the cap that it pays."""
    shares = np.zeros(breaches.shape)
    for cav in range(len(breaches)):
        for env in range(breaches.shape[1]):
            gap, speed, acceleration = cars[0, cav, env], cars[1, cav, env], cars[2, cav, env]
            if gap <= cap:
                allowed[cav, env] = cap
            excess, jerk = gap - allowed[cav, env], (acceleration - last[cav, env]) / dt
            shares[cav, env] = (excess > 0) * min(LEAST_SHARE + excess / FULL_EXCESS, 1.0)
            breaches[cav, env] = (excess > 0) + (shortfall(gap, speed) > 0)
            breaches[cav, env] += (acceleration < -EASY_BRAKING) + (abs(jerk) > HARSH_JERK)
            last[cav, env] = acceleration
    return shares


def _speed(speed: Any, acceleration: Any) -> Any:
    """The rate of distance."""
    return speed
