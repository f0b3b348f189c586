"""Refusing a program that is too large, before any of it is built."""

import math

from hinf_pi.models.system import System
from hinf_pi.models.traffic import Traffic
from hinf_pi.sos.proof.roads import check_supported
from mixed_traffic_env.errors import InputError

# An interior-point step stores 8 bytes times the square of the equations, and its time is cubic.
MOST_EQUATIONS = 6000
MOST_TERMS = {"full": 1000, "paper": 250}
_EQUATIONS = f"each program has at least {{:,}} equations (the limit is {MOST_EQUATIONS:,})"


def check_size(model: Traffic | System, degree: int, basis: str = "full") -> None:
    """Refuse by counting alone. These are lower bounds; `check_equations` has the last word."""
    if isinstance(model, Traffic):
        check_supported(model)
    n = model.shape[1]
    if degree > 16:
        raise InputError(f"degree={degree} is above the limit of 16; try 2 or 4")
    if basis == "paper" and degree > 2:
        terms, equations = math.comb(n * degree // 2 + 1, 2), 0
    else:
        basis, terms = "full", sum(math.comb(n + d - 1, d) for d in range(2, degree + 1))
        equations = sum(math.comb(n + d - 1, d) for d in range(2, 2 * degree - 1, 2))
    if terms > MOST_TERMS[basis] or equations > MOST_EQUATIONS:
        size = f"V has {terms:,} terms (the limit is {MOST_TERMS[basis]:,})"
        if equations > MOST_EQUATIONS:
            size = f"V has {terms:,} terms, and {_EQUATIONS.format(equations)}"
        raise InputError(_refusal(model, degree, size))


def check_equations(model: Traffic | System, degree: int, equations: int) -> None:
    """Refuse a program whose number of equations, now known, is over the limit."""
    if equations > MOST_EQUATIONS:
        raise InputError(_refusal(model, degree, _EQUATIONS.format(equations)))


def _refusal(model: Traffic | System, degree: int, size: str) -> str:
    remedy = "try a lower degree, basis='paper', or a model with fewer states or of lower degree"
    if isinstance(model, Traffic):
        remedy = (
            "use degree 2 without solver, fit or gap_penalty, which takes Riccati steps, or "
            "degree 4 with 3 vehicles"
        )
    return f"degree={degree} with {model.shape[1]} states is too large: {size}; {remedy}"
