"""From a road and a gamma to a certified guard: the game of one step, as a Riccati equation."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from hinf_pi.guarding.certificate import GuardCertificate
from hinf_pi.guarding.model import ROUNDING, SteppedTraffic, places_of_state
from hinf_pi.models.linear import optimal_gamma
from hinf_pi.models.plant import build_plant
from hinf_pi.models.step import STAGES, StepMaps
from hinf_pi.models.traffic import PAPER_RADIUS
from hinf_pi.policy.claim import CertificateError, up
from hinf_pi.policy.controller import Policy
from hinf_pi.policy.linear_law import LinearLaw
from hinf_pi.quadratic import search
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.numerics import Array

DEFAULT_RATIO = 1.25  # of gamma to the optimum
RADII = (10.0, 7.0, PAPER_RADIUS, 2.0, 1.0, 0.5, 0.1)  # m
_MOST_GROWTH = 1.03  # of V, which the balance must cover, for the sake of a larger region
_SHORTEST_PERIOD = 4.0  # s; the claim allows the bend of a sine this fast
_MOST_BEND = 0.02  # a bend costs 2/3 of itself in gamma, as Simpson's rule weighs mid-step by 2/3
_MARGIN = 1e-4  # on the weights and the price, so that the inequality is strict


class OutOfReach(InputError):
    """No guard was found at this gamma."""


@lru_cache(maxsize=16)
def optimum(model: SteppedTraffic) -> float:
    """Return the linearised road's lowest gain; for ranges of drivers, the lowest provable one."""
    with threadpool_limits(1, "blas"):
        lowest = optimal_gamma(build_plant(model, 0.0).middle())
        if not model.uncertain:
            return lowest
        game = build_plant(model, PAPER_RADIUS).game
        if start := search.solve_somewhere(game, lowest):
            return search.descend(game, start, tolerance=1e-3).gamma
    raise InputError("robust=True: no law has a proof for all these drivers; narrow driver_ranges")


@lru_cache(maxsize=16)
def design(model: SteppedTraffic, gamma: float, radius: float | None, cap: float) -> Policy:
    """Return a guard's fallback law, with its certificate for the largest budget `cap`."""
    with threadpool_limits(1, "blas"):
        for trial in [radius] if radius else _radii(model, gamma):
            if policy := _certified(model, gamma, trial, cap):
                if radius or trial >= PAPER_RADIUS:
                    return policy
                note = (
                    f"At gamma={gamma:g} the proof reaches only {trial:g} m from each human's "
                    f"equilibrium gap; a higher gamma buys the usual {PAPER_RADIUS:g} m."
                )
                return replace(policy, notes=(note,))
    remedies = "a higher gamma, a smaller radius" if radius else "a higher gamma"
    raise OutOfReach(
        f"gamma={gamma:g} is out of a guard's reach on this road in steps of {model.dt:g} s; its "
        f"optimum is {up(optimum(model), 4)}, so give {remedies} or a smaller dt"
    )


def _radii(model: SteppedTraffic, gamma: float) -> list[float]:
    """Return the regions to try, from the largest. One beyond the paper's must be nearly free."""

    def size(radius: float) -> float:
        solution = search.solve_at(build_plant(model, radius).game, gamma)
        return float(np.trace(solution.P)) if solution else math.inf

    most = _MOST_GROWTH * size(PAPER_RADIUS)
    radii = [radius for radius in RADII if radius <= PAPER_RADIUS or size(radius) < most]
    return radii if model.nonlinear else radii[:1]


def _certified(model: SteppedTraffic, gamma: float, radius: float, cap: float) -> Policy | None:
    """Return the guard for one region, if the game has a solution that passes the check."""
    bend = min(1 - math.cos(math.pi * model.dt / _SHORTEST_PERIOD), _MOST_BEND)
    bend = max(bend, _MOST_BEND / 20)
    level = gamma / math.sqrt(1 + 2 * bend / 3)
    continuous = search.solve_at(build_plant(model, radius).game, level)
    if continuous is None:
        return None
    # A stage's p acts for its share of the step, so it takes that share of the multiplier.
    tau = np.kron([float(weight) for _, weight in STAGES[model.integrator]], continuous.tau)
    step, mu = model.step(radius), (gamma**2 - level**2) / bend**2
    try:
        P, K, M, rounding = _game(model, step, level, np.append([mu] * step.has_bend, tau))
        proof = GuardCertificate(
            radius=radius,
            level=level,
            bend=bend,
            cap=cap,
            P=P.tolist(),
            M=M.tolist(),
            multipliers=(model.dt * tau).tolist(),
            rounding_multiplier=rounding,
        )
        policy = Policy(model, LinearLaw(K), gamma, proof)
        return policy if policy.claim else None
    except (np.linalg.LinAlgError, CertificateError, ValueError):
        return None


def _game(
    model: SteppedTraffic, step: StepMaps, level: float, tau: Array
) -> tuple[Array, Array, Array, float]:
    """Return P, K, M and e's multiplier, for the game of one step:

    y'Py = min over u, max over w and p of [`stage_cost` dt + y(next)'P y(next)].
    """
    n, stage = len(step.following), model.dt * step.stage_cost(level, tau)
    A, B = np.hsplit(step.following, [n])
    strict = _MARGIN * model.dt * np.maximum(model.weights, min(model.theta_s, model.theta_v)) ** 2
    K, rounding = np.zeros(model.shape), 0.0
    for _ in range(2):  # the second time with room for the rounding of the first's commands
        margin = strict + 2 * rounding * ROUNDING**2 * (len(strict) + 1) * (K**2).sum(axis=0)
        Q = stage[:n, :n] + step.readings.T * margin @ step.readings
        P = linalg.solve_discrete_are(
            A, B, _symmetric(Q), _symmetric(stage[n:, n:]), s=stage[:n, n:]
        )
        best = step.saddle(P / model.dt, level, tau)
        K[:, places_of_state(step)] = best.K
        M = (1 + 10 * _MARGIN) * model.dt * _symmetric(best.R)
        rounding = float(np.trace(M)) / (5 * _MARGIN)
    return _symmetric(P), K, M, rounding


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
