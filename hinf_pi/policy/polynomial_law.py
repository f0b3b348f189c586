"""Polynomial state feedback."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hinf_pi.maths.polynomial import Interval, Polynomial, PolynomialMap
from hinf_pi.models.stored import MALFORMED, adapter, cause_of
from hinf_pi.policy.kinds import Law
from hinf_pi.policy.linear_law import LinearLaw, LinearTerms, linear_feedback
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array


class PolynomialTerms(NamedTuple):
    """A polynomial law: its linear part, its higher terms, and the region of its certificate."""

    linear: LinearTerms
    terms: int
    degree: int
    row: Any
    coefficient: Array
    factors: Any  # the states that each term multiplies; -1 fills up a term of lower degree
    low: Array
    high: Array


def polynomial_feedback(c: PolynomialTerms, u: Array, x: Array) -> Any:
    """u = -Kx + the higher terms, which are taken at the point of the region nearest to x."""
    linear_feedback(c.linear, u, x)
    for k in range(c.terms):
        term = c.coefficient[k]
        for j in range(c.degree):
            i = c.factors[k, j]
            if i >= 0:
                term *= min(max(x[i], c.low[i]), c.high[i])
        u[c.row[k]] += term


class PolynomialLaw(Law):
    """u(x): one polynomial for each input, as long as x is inside `region`.

    Outside, where nothing is certified and a polynomial soon runs away, the terms above degree 1
    keep their value at the nearest point of the region and only the linear terms go on growing.

    `value` is the value function V with u = -R^-1 g' grad V / 2, if the law came from one.
    """

    gain: Array = np.empty(0)

    def __init__(
        self,
        inputs: Sequence[Polynomial],
        region: Sequence[Interval | None],
        value: Polynomial | None = None,
    ) -> None:
        self.inputs, self.region, self.value = tuple(inputs), tuple(region), value
        self.gain = -np.array([u.slope() for u in self.inputs])
        self._higher = PolynomialMap([u.part(2) for u in self.inputs])
        self._low, self._high = np.array([side or (-np.inf, np.inf) for side in region], float).T

    @property
    def degree(self) -> int:
        """The largest degree of a term."""
        return max(u.degree for u in self.inputs)

    def __call__(self, x: ArrayLike) -> Array:
        """Map states of shape (..., n) to inputs of shape (..., m)."""
        states = np.asarray(x, dtype=float)
        return self._higher(states.clip(self._low, self._high)) - states @ self.gain.T

    @property
    def feedback_law(self) -> CompiledLaw:
        """The law for an export, in the form of `LinearLaw.feedback_law`."""
        linear = LinearLaw(self.gain).feedback_law
        if self.degree < 2:
            return linear
        terms = [(i, *term) for i, u in enumerate(self.inputs) for term in u.part(2).terms.items()]
        rows, exponents, coefficients = map(np.array, zip(*terms, strict=True))
        factors = np.full((len(terms), self.degree), -1)
        for k, powers in enumerate(exponents):
            factors[k, : sum(powers)] = np.repeat(np.arange(len(powers)), powers)
        higher = len(terms), self.degree, rows, coefficients, factors
        table = PolynomialTerms(linear.constants, *higher, self._low, self._high)
        return CompiledLaw(polynomial_feedback, table, len(self.inputs))

    def to_data(self) -> dict[str, Any]:
        """Return JSON data."""
        region = [side and list(side) for side in self.region]
        data = {"inputs": [u.to_data() for u in self.inputs], "region": region}
        return data | ({} if self.value is None else {"value": self.value.to_data()})

    @classmethod
    def from_data(cls, data: Any, shape: tuple[int, int]) -> "PolynomialLaw":
        """Rebuild a law from `to_data`'s form."""
        try:
            region = adapter(list[Interval | None]).validate_python(data["region"])
            inputs = [Polynomial.from_data(len(region), u) for u in data["inputs"]]
            value = Polynomial.from_data(len(region), data["value"]) if "value" in data else None
        except MALFORMED as error:
            raise InputError(f"the stored control law is malformed ({cause_of(error)})") from None
        around_zero = all(-1e9 < side[0] < 0 < side[1] < 1e9 for side in region if side)
        if not (region and inputs and around_zero) or any(u.part(0, 0).terms for u in inputs):
            raise InputError("the stored control law must be 0 at x = 0, inside its region")
        if (len(inputs), len(region)) != shape:
            raise InputError("its law does not fit its model")
        return cls(inputs, region, value)
