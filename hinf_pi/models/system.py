"""A polynomial control system with its cost and the region where a certificate is wanted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hinf_pi.maths.polynomial import Polynomial
from mixed_traffic_env.errors import InputError

if TYPE_CHECKING:
    import sympy

Vector = tuple[Polynomial, ...]
Interval = tuple[float, float]


@dataclass(frozen=True)
class Sector:
    """A term `direction` * e in x', where e is anywhere between `low` and `high` * `argument`."""

    direction: Vector
    argument: Polynomial
    low: Any
    high: Any


@dataclass(frozen=True)
class System:
    """x' = f(x) + g(x) u + k(x) w, with the cost `cost`(x) + u'Ru. Build one with `from_sympy`.

    Attributes:
        names: The states' names.
        f: The drift, 0 at the origin.
        g: One vector field for each input.
        k: One vector field for each disturbance.
        cost: The state's cost: x'Qx and any penalty.
        R: The inputs' weights.
        region: For each state, the interval where the certificate holds, or None for no bound.
        omega: For each state, the interval over which policy evaluation integrates V.
        sectors: Parts of x' that are known only to lie in a sector.
    """

    names: tuple[str, ...]
    f: Vector
    g: tuple[Vector, ...]
    k: tuple[Vector, ...]
    cost: Polynomial
    R: tuple[tuple[Any, ...], ...]
    region: tuple[Interval | None, ...]
    omega: tuple[Interval, ...]
    sectors: tuple[Sector, ...] = ()

    @classmethod
    def from_sympy(
        cls,
        x: Sequence["sympy.Symbol"],
        f: Any,
        g: Any,
        k: Any,
        *,
        region: Any,
        Q: Any = None,
        R: Any = None,
        penalty: Any = 0,
        omega: Any = None,
        sectors: Mapping["sympy.Symbol", tuple[Any, float, float]] | None = None,
    ) -> "System":
        """Read x' = f + g u + k w, with the cost x'Qx + penalty + u'Ru, from sympy expressions.

        Args:
            x: The n state symbols. The equilibrium is x = 0.
            f: n polynomials in x.
            g: An n by m matrix of polynomials, or n of them for one input.
            k: An n by p matrix of polynomials, or n of them for one disturbance.
            region: Where to certify: r for |x_i| <= r, or for each state r, (low, high) or None
                for no bound. Above degree 2, a state with no bound seldom leaves a certificate.
            Q, R: Positive definite weights; the identity by default.
            penalty: A polynomial to add to the cost.
            omega: Where to integrate V, in the form of `region`; the region by default.
            sectors: `{e: (y, low, high)}` for each symbol e that enters f linearly and stands for
                any term between low * y and high * y on the region, such as sin(y).
        """
        from hinf_pi.models.symbolic import read_system

        return read_system(x, f, g, k, region, Q, R, penalty, omega, sectors or {})

    @property
    def n_states(self) -> int:
        """The length of x."""
        return len(self.f)

    @property
    def n_inputs(self) -> int:
        """The length of u."""
        return len(self.g)

    @property
    def size(self) -> int:
        """The number of variables in the dissipation inequality: x, then w, then each e."""
        return len(self.f) + len(self.k) + len(self.sectors)

    def map(self, number: Callable[[Any], Any]) -> "System":
        """Convert every coefficient, for example to float or to an exact rational."""

        def vector(entries: Vector) -> Vector:
            return tuple(entry.map(number) for entry in entries)

        return replace(
            self,
            f=vector(self.f),
            g=tuple(map(vector, self.g)),
            k=tuple(map(vector, self.k)),
            cost=self.cost.map(number),
            R=tuple(tuple(map(number, row)) for row in self.R),
            region=tuple(side and (number(side[0]), number(side[1])) for side in self.region),
            sectors=tuple(
                Sector(vector(s.direction), s.argument.map(number), number(s.low), number(s.high))
                for s in self.sectors
            ),
        )

    def check(self) -> "System":
        """Return the system, or raise InputError if its parts do not fit together."""
        n, m = self.n_states, self.n_inputs
        vectors = [self.names, self.region, self.omega, *self.g, *self.k]
        vectors += [sector.direction for sector in self.sectors]
        if not (n and m and self.k) or any(len(vector) != n for vector in vectors):
            raise InputError(f"g, k, region and omega each need one row for each of {n} states")
        if len(self.R) != m or any(len(row) != m for row in self.R) or not is_weight(self.R):
            raise InputError(f"R={self.R}; give a symmetric positive definite {m} by {m} matrix")
        if any(p.part(0, 0).terms for p in (*self.f, *(s.argument for s in self.sectors))):
            raise InputError("f is not 0 at x = 0; shift the states so that the equilibrium is 0")
        if self.cost.part(0, 1).terms:
            raise InputError("penalty has a constant or linear term; start it at degree 2")
        for name in ("region", "omega"):
            for side in getattr(self, name):
                if side is not None and not -1e9 < side[0] < 0 < side[1] < 1e9:
                    raise InputError(f"{name} has {side}; give finite bounds with low < 0 < high")
        boxes = zip(self.omega, self.region, strict=True)
        if any(side and (box[0] < side[0] or box[1] > side[1]) for box, side in boxes):
            raise InputError(f"omega={self.omega} reaches outside the region; keep it inside")
        if not all(-np.inf < s.low < s.high < np.inf and s.argument.terms for s in self.sectors):
            raise InputError("each sector is (y, low, high), with finite low < high and y not 0")
        return self

    def to_data(self) -> dict[str, Any]:
        """Return JSON data."""

        def vector(entries: Vector) -> list[Any]:
            return [entry.to_data() for entry in entries]

        return {
            "names": list(self.names),
            "f": vector(self.f),
            "g": list(map(vector, self.g)),
            "k": list(map(vector, self.k)),
            "cost": self.cost.to_data(),
            "R": list(map(list, self.R)),
            "region": [side and list(side) for side in self.region],
            "omega": list(map(list, self.omega)),
            "sectors": [
                [vector(s.direction), s.argument.to_data(), s.low, s.high] for s in self.sectors
            ],
        }

    @classmethod
    def from_data(cls, data: Any) -> "System":
        """Rebuild a system from `to_data`'s form."""

        def vector(entries: Any) -> Vector:
            return tuple(Polynomial.from_data(len(data["f"]), entry) for entry in entries)

        try:
            system = cls(
                tuple(map(str, data["names"])),
                vector(data["f"]),
                tuple(map(vector, data["g"])),
                tuple(map(vector, data["k"])),
                vector([data["cost"]])[0],
                R=tuple(tuple(map(float, row)) for row in data["R"]),
                region=tuple(None if s is None else read_interval(s) for s in data["region"]),
                omega=tuple(map(read_interval, data["omega"])),
                sectors=tuple(
                    Sector(vector(direction), vector([y])[0], float(low), float(high))
                    for direction, y, low, high in data["sectors"]
                ),
            )
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the stored system is malformed ({error!r})") from None
        return system.check()


def read_interval(data: Any) -> Interval:
    """Return a pair of numbers as (low, high)."""
    low, high = map(float, data)
    return low, high


def is_weight(matrix: Any) -> bool:
    """Whether a square matrix is finite, symmetric and, provably, positive definite."""
    from hinf_pi.maths.exact import is_positive_definite, rational_matrix

    array = np.array(matrix, dtype=float)
    sound = np.isfinite(array).all() and (array == array.T).all()
    return bool(sound) and is_positive_definite(rational_matrix(array))
