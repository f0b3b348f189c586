"""The border with sympy: expressions become plain polynomials here, once, before any iteration."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from hinf_pi.maths.exact import is_weight
from hinf_pi.maths.polynomial import MAX_DEGREE, Interval, Polynomial, Vector
from mixed_traffic_env.errors import InputError

_SERIES = "replace a function by its series, as in sympy.cos(x).series(x, 0, 5).removeO()"
_REMEDIES = {
    "f": "put other functions in sectors=",
    "g": f"{_SERIES}; or, to certify the true function, make u a state with u' as the input, so "
    "that the term moves into f, where sectors= can bound it",
}


def read_polynomial(name: str, expression: Any, x: Sequence[sympy.Symbol]) -> Polynomial:
    """Expand an expression in `x`. Coefficients are rounded to floats."""
    try:
        terms = sympy.Poly(sympy.sympify(expression, strict=True), *x).terms()
        polynomial = Polynomial(len(x), {tuple(map(int, m)): float(c) for m, c in terms})
    except (sympy.SympifyError, sympy.polys.polyerrors.BasePolynomialError, TypeError):
        polynomial = Polynomial.constant(len(x), np.nan)
    if not np.isfinite(list(polynomial.terms.values())).all() or polynomial.degree > MAX_DEGREE:
        raise InputError(
            f"{name} has {expression}, which is not a polynomial in {tuple(x)} with real "
            f"coefficients; substitute numbers for parameters, and {_REMEDIES.get(name, _SERIES)}"
        )
    return polynomial


def _array(name: str, entries: Any, rows: int) -> Any:
    """Return a matrix, a nested list, a flat list or one expression as `rows` rows."""
    array = np.array(entries.tolist() if hasattr(entries, "tolist") else entries, dtype=object)
    if array.ndim > 2 or not array.size or len(np.atleast_1d(array)) != rows:
        raise InputError(f"{name} has shape {array.shape}; give it {rows} rows")
    return array.reshape(rows, -1)


def read_columns(name: str, entries: Any, x: Sequence[sympy.Symbol]) -> tuple[Vector, ...]:
    """Read a matrix with a row for each state."""
    columns = _array(name, entries, len(x)).T
    return tuple(tuple(read_polynomial(name, entry, x) for entry in column) for column in columns)


def read_control(name: str, control: Any, names: Sequence[str], inputs: int) -> Vector:
    """Read one expression for each input, matching its symbols to the states by name."""
    entries = _array(name, control, inputs).ravel()
    used = {str(s): s for entry in entries for s in getattr(entry, "free_symbols", ())}
    x = [used.get(state, sympy.Symbol(state)) for state in names]
    return tuple(read_polynomial(name, entry, x) for entry in entries)


def read_weight(name: str, matrix: Any, size: int) -> tuple[tuple[float, ...], ...]:
    """Read a positive definite matrix; None stands for the identity."""
    try:
        array = np.eye(size) if matrix is None else _array(name, matrix, size).astype(float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.shape != (size, size) or not is_weight(array):
        raise InputError(
            f"{name}={matrix}; give a symmetric positive definite {size}x{size} matrix"
        )
    return tuple(map(tuple, array.tolist()))


def _interval(low: Any, high: Any) -> Interval:
    return float(low), float(high)


def read_box(name: str, box: Any, size: int) -> tuple[Interval | None, ...]:
    """Read one bound for all states, or one for each."""
    try:
        sides: list[Any] = [box] * size if box is None or np.isscalar(box) else list(box)
        pairs = [(-s, s) if s is not None and np.ndim(s) == 0 else s for s in sides]
        if len(pairs) == size:
            return tuple(None if pair is None else _interval(*pair) for pair in pairs)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name}={box!r}; give r, or r or (low, high) for each of the {size} states")


def read_states(x: Any) -> list[sympy.Symbol]:
    """Return the states as a list of symbols."""
    x = list(sympy.flatten([x]))
    if not x or not all(isinstance(s, sympy.Symbol) for s in x) or len(set(map(str, x))) < len(x):
        raise InputError(f"x={x}; give the states as sympy symbols with distinct names")
    return x


def read_drift(
    f: Any, x: Sequence[sympy.Symbol], sectors: Mapping[sympy.Symbol, Any]
) -> tuple[Vector, list[tuple[Vector, Polynomial, float, float]]]:
    """Return f without the sectors' terms, and each sector's direction, argument and slopes."""
    entries = _array("f", f, len(x))
    if entries.shape[1] != 1:
        raise InputError(f"f has shape {entries.shape}; give one expression for each state")
    for entry in entries.ravel():
        read_polynomial("f", entry, [*x, *sectors])
    drift, terms = sympy.Matrix(entries), []
    for e, sector in sectors.items():
        try:
            argument, low, high = sector[0], *_interval(*sector[1:])
        except (LookupError, TypeError, ValueError):
            raise InputError(f"sectors[{e}]={sector!r}; give (y, low, high)") from None
        (direction,) = read_columns(f"the factor of {e} in f", drift.diff(e), x)
        terms.append((direction, read_polynomial("sectors", argument, x), low, high))
    return read_columns("f", drift.subs(dict.fromkeys(sectors, 0)), x)[0], terms
