"""Linear state feedback: the paper's initial controller, LQR and the Riccati H-infinity design."""

import math
import time

from numpy.linalg import LinAlgError

from baselines.checks import Unsuited
from baselines.controllers.contestant import Contestant, Cost
from baselines.controllers.tuning import Range, Tunable
from hinf_pi.models.linear import hinf_gain, initial_gain, linear_model, lqr_gain, optimal_gamma
from hinf_pi.models.sampled import sampled_gain
from mixed_traffic_env import Config
from mixed_traffic_env.road.controller import BaseController, Memory
from mixed_traffic_env.road.observations import STATE
from mixed_traffic_env.support.numerics import Array

MAX_VEHICLES = 200
MARGINS = (0.001, 0.002, 0.003, 0.005, 0.007, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 0.2, 0.5, 1, 10)


class StateFeedback(BaseController):
    """u = -K x, with K of shape (CAVs, 2n)."""

    def __init__(self, config: Config, K: Array) -> None:
        super().__init__(config)
        self.K = K

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        return -observation[STATE] @ self.K.T


class Lqr(StateFeedback):
    """The LQR for the road's cost, with theta_s and theta_v multiplied by the two scales."""

    def __init__(self, config: Config, *, gap_scale: float, speed_scale: float) -> None:
        weighted = config.replace(
            theta_s=gap_scale * config.theta_s, theta_v=speed_scale * config.theta_v
        )
        try:
            super().__init__(config, lqr_gain(linear_model(weighted)))
        except LinAlgError:
            raise Unsuited("no LQR stabilises this road; move a CAV forward or add one") from None

    @classmethod
    def check(cls, config: Config) -> None:
        if config.n_vehicles > MAX_VEHICLES:
            raise Unsuited(
                f"n_vehicles={config.n_vehicles}: the Riccati baselines take at most "
                f"{MAX_VEHICLES}; use acc, or `hinf-pi learn --decentralised`"
            )


LQR = Tunable(
    Lqr,
    {"gap_scale": Range(1.0, 0.02, 30.0), "speed_scale": Range(1.0, 0.1, 30.0)},
    population=8,
    generations=8,
)


def initial(name: str, config: Config, progress: bool) -> list[Contestant]:
    """Enter u = 0.5 s~ - v~ on each CAV, from which the paper starts its iteration."""
    return [Contestant(name, StateFeedback(config, initial_gain(config)))]


def riccati(name: str, config: Config, progress: bool) -> list[Contestant]:
    """Enter the central H-infinity feedback, at the level that serves its own aim best.

    Its entries grow without bound near the optimum. So the level is the one whose loop has the
    lowest peak gain when it is sampled as the env does, with its lag and delays.
    """
    Lqr.check(config)
    began, model = time.process_time(), linear_model(config)
    optimum = optimal_gamma(model)
    designs = [
        (sampled_gain(config, K), margin, K)
        for margin in MARGINS
        if (K := hinf_gain(model, optimum * (1 + margin))) is not None
    ]
    gain, margin, K = min(reversed(designs), key=lambda design: design[0])  # a tie: the gentlest
    effort = f"{len(MARGINS)} levels, by the peak gain of the sampled linear loop"
    cost = Cost(time.process_time() - began, 0, effort)
    settings = {"optimum": optimum, "level": optimum * (1 + margin)}
    notes = ("No level gives a stable loop with this road's timing.",) if gain == math.inf else ()
    return [Contestant(name, StateFeedback(config, K), cost=cost, settings=settings, notes=notes)]
