"""The border with sympy: expressions become plain polynomials here, once, before any iteration."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from hinf_pi.maths.exact import is_weight
from hinf_pi.maths.polynomial import MAX_DEGREE, Polynomial
from hinf_pi.maths.sectors import Interval, Sector, Vector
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


def _columns(name: str, entries: Any, x: Sequence[sympy.Symbol]) -> tuple[Vector, ...]:
    columns = _array(name, entries, len(x)).T
    return tuple(tuple(read_polynomial(name, entry, x) for entry in column) for column in columns)


def read_control(name: str, control: Any, names: Sequence[str], inputs: int) -> Vector:
    """Read one expression for each input, matching its symbols to the states by name."""
    entries = _array(name, control, inputs).ravel()
    used = {str(s): s for entry in entries for s in getattr(entry, "free_symbols", ())}
    x = [used.get(state, sympy.Symbol(state)) for state in names]
    return tuple(read_polynomial(name, entry, x) for entry in entries)


def _weight(name: str, matrix: Any, size: int) -> list[list[float]]:
    try:
        array = np.eye(size) if matrix is None else _array(name, matrix, size).astype(float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.shape != (size, size) or not is_weight(array):
        raise InputError(
            f"{name}={matrix}; give a symmetric positive definite {size}x{size} matrix"
        )
    return array.tolist()


def _interval(low: Any, high: Any) -> Interval:
    return float(low), float(high)


def _box(name: str, box: Any, size: int) -> tuple[Interval | None, ...]:
    try:
        sides: list[Any] = [box] * size if box is None or np.isscalar(box) else list(box)
        pairs = [(-s, s) if s is not None and np.ndim(s) == 0 else s for s in sides]
        if len(pairs) == size:
            return tuple(None if pair is None else _interval(*pair) for pair in pairs)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name}={box!r}; give r, or r or (low, high) for each of the {size} states")


def read_system(
    x: Any,
    f: Any,
    g: Any,
    k: Any,
    region: Any,
    q: Any,
    r: Any,
    penalty: Any,
    omega: Any,
    sectors: Mapping[sympy.Symbol, tuple[Any, float, float]],
) -> dict[str, Any]:
    """Return the fields of a `System`, from the arguments of its `from_sympy`."""
    x = list(sympy.flatten([x]))
    if not x or not all(isinstance(s, sympy.Symbol) for s in x) or len(set(map(str, x))) < len(x):
        raise InputError(f"x={x}; give the states as sympy symbols with distinct names")
    n = len(x)
    drift = _array("f", f, n)
    if drift.shape[1] != 1:
        raise InputError(f"f has shape {drift.shape}; give one expression for each state")
    for entry in drift.ravel():
        read_polynomial("f", entry, [*x, *sectors])
    drift = sympy.Matrix(drift)
    inputs, bounds = _columns("g", g, x), _box("region", region, n)
    states = [Polynomial.variable(n, i) for i in range(n)]
    quadratic = (
        s * Polynomial.linear(row) for s, row in zip(states, _weight("Q", q, n), strict=True)
    )
    return {
        "names": tuple(map(str, x)),
        "f": _columns("f", drift.subs(dict.fromkeys(sectors, 0)), x)[0],
        "g": inputs,
        "k": _columns("k", k, x),
        "cost": Polynomial.total(n, quadratic) + read_polynomial("penalty", penalty, x),
        "R": tuple(map(tuple, _weight("R", r, len(inputs)))),
        "region": bounds,
        "omega": tuple(
            side or bound or (-1.0, 1.0)
            for side, bound in zip(_box("omega", omega, n), bounds, strict=True)
        ),
        "sectors": tuple(_sector(drift, e, entry, x) for e, entry in sectors.items()),
    }


def _sector(drift: sympy.Matrix, e: Any, entry: Any, x: Sequence[sympy.Symbol]) -> Sector:
    try:
        argument, low, high = entry[0], *_interval(*entry[1:])
    except (LookupError, TypeError, ValueError):
        raise InputError(f"sectors[{e}]={entry!r}; give (y, low, high)") from None
    direction = _columns(f"the factor of {e} in f", drift.diff(e), x)[0]
    return Sector(direction, read_polynomial("sectors", argument, x), low, high)
