"""The controllers that SOS policy iteration starts from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hinf_pi.maths.polynomial import Polynomial
from hinf_pi.models import linear
from hinf_pi.models.plant import build_plant
from hinf_pi.models.system import System
from hinf_pi.models.traffic import Traffic
from hinf_pi.options import read_feedback
from hinf_pi.policy.polynomial_law import PolynomialLaw
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.numerics import Array

# With a gap penalty, the linear part starts at, and stays below, these multiples of the optimum.
LINEAR_START, LINEAR_LIMIT = 1.07, 1.095
# A factor on Q, and a rate of decay as a share of the drift's steepest slope on Omega. A high Q
# leaves the slow poles where they are, and a nonlinearity may outrun those.
_LQR_STARTS = ((1.0, 0.0), (1e2, 0.0), (1e4, 0.0), (1.0, 0.1), (1.0, 0.3), (1.0, 1.0), (1.0, 3.0))


def first_laws(model: Traffic | System, system: System, initial: Any) -> list[PolynomialLaw]:
    """Return the laws to try in turn: `initial`, or the paper's, or ever stronger LQRs."""
    if initial is not None:
        controls = [initial]
    elif isinstance(model, Traffic):
        controls = [linear.initial_gain(model)]
    else:
        controls = [K for start in _LQR_STARTS if (K := _lqr_feedback(system, *start)) is not None]
        if not controls:
            raise InputError("the system's linearisation cannot be stabilised; check f and g")
    return [PolynomialLaw(_read(control, system), system.region) for control in controls]


def near_optimal_start(traffic: Traffic) -> tuple[Array | None, float]:
    """Return a K near the linear optimum, and the bound to keep on the linearised loop's gain."""
    plant = build_plant(traffic, 0.0)
    optimum = linear.optimal_gamma(plant)
    return linear.hinf_gain(plant, LINEAR_START * optimum), LINEAR_LIMIT * optimum


def _read(control: Any, system: System) -> Sequence[Polynomial]:
    """Read a feedback K, for u = -Kx, or one sympy expression for each input."""
    try:
        np.asarray(control, float)
    except (TypeError, ValueError):
        from hinf_pi.models.symbolic import read_control

        inputs = read_control("initial", control, system.names, system.n_inputs)
        if any(u.part(0, 0).terms for u in inputs):
            raise InputError(f"initial={control} is not 0 at x = 0; drop its constant") from None
        return inputs
    K = read_feedback(control, system.shape, "expressions or ")
    return [Polynomial.linear(-row) for row in K]


def _lqr_feedback(system: System, stiffness: float, decay: float) -> Array | None:
    """Return the LQR's K for the linearisation, with each sector at its middle, if any."""
    plant, n = system.linearised(), system.n_states
    corner = np.abs(system.omega).max(axis=1)
    slopes = [[f.derivative(i).map(abs)(corner) for i in range(n)] for f in system.f]
    A = plant.A + decay * np.linalg.norm(slopes, 2) * np.eye(n)
    try:
        return linear.lqr_gain(replace(plant, A=A, Q=stiffness * plant.Q))
    except ValueError:  # which a LinAlgError is too
        return None
