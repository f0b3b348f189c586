"""The guard's plans, from the inner loop of Algorithm 1.

A control is the share k of a plan in `step`. Its storage V = lambda d^2 (d / 2 + k q) / r has one
unknown, so both steps of the loop have a closed form. Each new plan stores less at high speed, and
applies in less of the region. The guard keeps them all, and so its V never rises.
At a gain of 1, lambda = 2 / k exactly, and no plan stores less than the first.
"""

import math

from hinf_pi.algorithm import inner_loop
from hinf_pi.maths.exact import round_up
from hinf_pi.policy.controller import Policy
from hinf_pi.trip.model import Radars
from hinf_pi.trip_guard.car import StatedCar
from hinf_pi.trip_guard.certificate import TripGuardCertificate, least_drift_in_rows, least_wall
from hinf_pi.trip_guard.law import GuardLaw, Plan
from mixed_traffic_env import Car, Config
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.support.checks import is_within

GAMMA_RANGE = (1.0, 2.0)
MARGIN = 1e-6  # by which each use of gamma stays below the next, for rounding
ITERATIONS = 6
LEAST_IMPROVED = 1.0001  # below this gain, further plans are of no use
LEAST_GAP = 2.0  # m
DRIFT = 0.1  # m
SMOOTHING = 0.35  # s; a longer time lets less noise through, and needs a longer gap
LARGEST_BUDGET = 50.0  # m^2/s^3; enough to gain 33 m/s at 1.5 m/s^2


class PlanSteps:
    """Policy evaluation and improvement for plans."""

    def evaluate(self, control: float, gamma: float, ceiling: tuple[Plan, ...]) -> tuple[Plan, ...]:
        """Add the plan with the least lambda for which L >= 0 (see `certificate`):

        (gamma^2 - (1 - k)^2) (lambda - 1) = (1 - k + k lambda / 2)^2.
        """
        k = control
        spare = gamma**2 - (1 - k) ** 2
        linear, constant = spare - k * (1 - k), gamma**2
        weight = 2 * constant / (linear + math.sqrt(linear**2 - k**2 * constant))
        return (*ceiling, Plan(share=k, weight=weight))

    def improve(self, value: tuple[Plan, ...]) -> float:
        """Return the plan whose braking is in proportion to that of u = -g' grad V / 2:

        dV/dd = 3 lambda d (d / 2 + (2 k / 3) q) / r.
        """
        return 2 * value[-1].share / 3


def design(config: Config, gamma: float | None = None) -> Policy:
    """Return the guard for the road's car, as a policy with no controller inside."""
    gamma, (low, high) = config.study_record.trip_gamma if gamma is None else gamma, GAMMA_RANGE
    if not is_within(gamma, low, high):
        raise InputError(
            f"gamma={brief(gamma)}; a trip guard's is the gain between two cars' accelerations, "
            f"which is 1 for slow waves, so give {low:g} to {high:g}"
        )
    if config.ideal:
        raise InputError(
            "ideal=True lets the car ahead brake without limit, so no gap can be proved; "
            "set ideal=False"
        )
    car, earning = StatedCar.of(Car.of(config)), max(float(gamma) - MARGIN, 1.0)
    planned = max(earning - MARGIN, 1.0)
    one_plan = planned < LEAST_IMPROVED or car.hardest_ahead > car.brake
    plans: tuple[Plan, ...]
    _, plans = inner_loop(PlanSteps(), 1.0, planned, (), 1 if one_plan else ITERATIONS)
    # Held steps follow the path of a continuous lag to within (accel + brake) dt^2 / 12.
    drift = DRIFT + (car.accel + car.brake) * car.dt**2 / 6
    drift = max(drift, round_up(least_drift_in_rows(car)))
    law = GuardLaw(
        car=car,
        gamma=earning,
        wall=round_up(least_wall(car, drift, LEAST_GAP)),
        drift=drift,
        smoothing=max(SMOOTHING, car.dt),
        largest_budget=LARGEST_BUDGET,
        plans=plans,
    )
    proof = TripGuardCertificate(least_gap=LEAST_GAP)
    return Policy(Radars.on(config), law, float(gamma), proof).for_env(config.plain())
