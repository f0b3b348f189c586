"""The gamma and the region of a centralised design."""

import math

import numpy as np

from hinf_pi.algorithm import LearningError
from hinf_pi.maths.riccati import Solution
from hinf_pi.models.plant import build_plant
from hinf_pi.models.traffic import PAPER_RADIUS, Traffic
from hinf_pi.options import Options
from hinf_pi.policy.claim import up
from hinf_pi.quadratic import search
from hinf_pi.quadratic.rules import Rules, lowest_accepted
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.words import listed

GOAL = 1.009  # times the linear optimum
RADII = (PAPER_RADIUS, 3.0, 2.0, 1.5, 1.0, 0.5, 0.25, 0.1, 0.03)  # m
_FALLBACK_RADII = (PAPER_RADIUS, 2.0, 0.5, 0.03)
USEFUL_RADIUS = 2.0  # m; rather than go below it, a platoon's gamma may rise by this factor:
_RISE_FOR_A_USEFUL_REGION = 1.05
_RISE_FOR_A_REGION = 1.02  # where the goal is missed anyway
# A region that only just allows a gamma needs far stronger feedback, which saturates.
_MOST_EXTRA_FEEDBACK = 1.25
_HARMLESS_FEEDBACK = 1.0  # that of the paper's initial controller


def choose(
    traffic: Traffic, rules: Rules, options: Options, optimum: float
) -> tuple[float, Solution, str]:
    """Return a radius, the game's solution, and a sentence if region or gamma gave way."""
    radius, solution = _by_gamma(traffic, rules, options, optimum)
    if options.radius or radius == PAPER_RADIUS:
        return radius, solution, ""
    small = radius < USEFUL_RADIUS and not traffic.ring
    if not small or not (found := _useful(traffic, rules, options, radius, solution.gamma)):
        return radius, solution, _cut(traffic, rules, radius, solution)
    wider, widened = found
    trade = f"A region of {wider:g} m, in place of {radius:g} m, costs {_loss(widened, solution)}."
    if wider < PAPER_RADIUS:
        trade += f" {_cut(traffic, rules, wider, widened)}"
    return wider, widened, trade


def _useful(
    traffic: Traffic, rules: Rules, options: Options, radius: float, gamma: float
) -> tuple[float, Solution] | None:
    """Return a region wider than `radius`: at `gamma` with any K, or else a little above."""
    useful = tuple(wider for wider in RADII if wider >= USEFUL_RADIUS)
    if (found := _widest(traffic, rules, gamma, useful)) or options.gamma:
        return found
    for wider in RADII[: RADII.index(radius)]:
        widened = lowest_accepted(build_plant(traffic, wider), rules)
        if widened and widened.gamma <= _RISE_FOR_A_USEFUL_REGION * gamma:
            return wider, widened
    return None


def _cut(traffic: Traffic, rules: Rules, radius: float, solution: Solution) -> str:
    full = lowest_accepted(build_plant(traffic, PAPER_RADIUS), rules)
    loss = f"would cost {_loss(full, solution)}" if full else "has no certificate"
    return f"The region stops at {radius:g} m; radius={PAPER_RADIUS:g} {loss}."


def _loss(wide: Solution, narrow: Solution) -> str:
    share = wide.gamma / narrow.gamma - 1
    strength = np.abs(wide.K).max() / np.abs(narrow.K).max()
    losses = []
    if share >= 5e-4:
        losses.append(f"about {share:.1%} of gamma")
    if strength > 1.1:
        losses.append(f"feedback that is {strength:.1f} times as strong")
    return " and ".join(losses) or "under 0.1% of gamma"


def _by_gamma(
    traffic: Traffic, rules: Rules, options: Options, optimum: float
) -> tuple[float, Solution]:
    """Return a radius and the game's solution: at the wanted gamma, or else the lowest found."""
    if options.gamma and options.gamma <= optimum:
        raise InputError(
            f"gamma={options.gamma:g} is below {optimum:.5g}, the optimum of the linearised road, "
            "which no controller beats; ask for more"
        )
    if found := _at_gamma(traffic, rules, options, options.gamma or _goal(rules, optimum)):
        return found
    designs = []
    for radius in _radii(traffic, options, _FALLBACK_RADII):
        if solution := lowest_accepted(build_plant(traffic, radius), rules):
            if traffic.uncertain and solution.gamma <= (options.gamma or math.inf):
                return radius, solution
            designs.append((radius, solution))
    if not designs:
        raise LearningError(why_none(traffic, options))
    lowest = min(solution.gamma for _, solution in designs)
    for radius, solution in designs:
        if solution.gamma <= (options.gamma or _RISE_FOR_A_REGION * lowest):
            return radius, solution
    bound = f" with max_gain={options.max_gain:g}" if options.max_gain else ""
    raise InputError(
        f"gamma={options.gamma:g} is out of reach: the lowest found that is certified and holds "
        f"in steps of dt={traffic.dt:g}{bound} is {up(lowest, 4)}; ask for that or more"
    )


def _goal(rules: Rules, optimum: float) -> float:
    """`GOAL`, or where the rules refuse that, a little above the linearised road's lowest gamma."""
    solution = search.solve_at(rules.linear.game, GOAL * optimum)
    if solution and rules.accept(solution):
        return GOAL * optimum
    solution = lowest_accepted(rules.linear, rules)
    return max(GOAL * optimum, 1.002 * solution.gamma if solution else 0.0)


def _at_gamma(
    traffic: Traffic, rules: Rules, options: Options, gamma: float
) -> tuple[float, Solution] | None:
    """Return the largest radius at which `gamma` is met with a K like the linear design's."""
    linear = search.solve_at(rules.linear.game, gamma)
    if linear is None:
        return None
    radii = _radii(traffic, options, RADII[:1] if traffic.uncertain else RADII)
    most = max(_MOST_EXTRA_FEEDBACK * np.abs(linear.K).max(), _HARMLESS_FEEDBACK)
    modest = _widest(traffic, rules, gamma, radii[:-1], most)
    return modest or _widest(traffic, rules, gamma, radii[-1:])


def _widest(
    traffic: Traffic, rules: Rules, gamma: float, radii: tuple[float, ...], most: float = math.inf
) -> tuple[float, Solution] | None:
    """Return the first radius at which `gamma` is met with no entry of K above `most`."""
    for radius in radii:
        solution = search.solve_at(build_plant(traffic, radius).game, gamma)
        if solution and np.abs(solution.K).max() <= most and rules.accept(solution):
            return radius, solution
    return None


def _radii(traffic: Traffic, options: Options, ladder: tuple[float, ...]) -> tuple[float, ...]:
    if options.radius:
        return (options.radius,)
    return ladder if traffic.nonlinear else ladder[:1]


def why_none(traffic: Traffic, options: Options) -> str:
    """Return the message for a design that failed, with the remedies that apply."""
    applies = {
        "narrow driver_ranges": traffic.uncertain,
        "lower radius": options.radius,
        "raise max_gain": options.max_gain,
    }
    remedies = [remedy for remedy, relevant in applies.items() if relevant]
    remedies += ["lower dt", "bring the weights closer together", "add CAVs"]
    return (
        "no controller was found that has a quadratic certificate and is stable in the env's "
        f"steps; {listed(remedies, 'or')}"
    )
