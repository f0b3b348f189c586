"""Polynomial state feedback."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hinf_pi.maths.polynomial import Polynomial, PolynomialMap
from hinf_pi.models.system import Interval, read_interval
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.numerics import Array


class PolynomialLaw:
    """u(x): one polynomial for each input, as long as x is inside `region`.

    Outside, where nothing is certified and a polynomial soon runs away, the terms above degree 1
    keep their value at the nearest point of the region and only the linear terms go on growing.

    Attributes:
        gain: K of the linear part, u = -K x.
    """

    def __init__(self, inputs: Sequence[Polynomial], region: Sequence[Interval | None]) -> None:
        self.inputs, self.region = tuple(inputs), tuple(region)
        self.gain = -np.array([u.slope() for u in self.inputs])
        self._higher = PolynomialMap([u.part(2) for u in self.inputs])
        self._low, self._high = np.array([side or (-np.inf, np.inf) for side in region]).T

    @property
    def degree(self) -> int:
        """The largest degree of a term."""
        return max(u.degree for u in self.inputs)

    def __call__(self, x: ArrayLike) -> Array:
        """Map states of shape (..., n) to inputs of shape (..., m)."""
        states = np.asarray(x, dtype=float)
        return self._higher(states.clip(self._low, self._high)) - states @ self.gain.T

    def to_data(self) -> dict[str, Any]:
        """Return JSON data."""
        region = [side and list(side) for side in self.region]
        return {"inputs": [u.to_data() for u in self.inputs], "region": region}

    @classmethod
    def from_data(cls, data: Any) -> "PolynomialLaw":
        """Rebuild a law from `to_data`'s form."""
        try:
            region = [None if side is None else read_interval(side) for side in data["region"]]
            inputs = [Polynomial.from_data(len(region), u) for u in data["inputs"]]
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the stored control law is malformed ({error!r})") from None
        around_zero = all(-1e9 < side[0] < 0 < side[1] < 1e9 for side in region if side)
        if not (region and inputs and around_zero) or any(u.part(0, 0).terms for u in inputs):
            raise InputError("the stored control law must be 0 at x = 0, inside its region")
        return cls(inputs, region)
