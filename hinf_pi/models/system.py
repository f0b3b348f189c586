"""A polynomial control system with its cost and the region where a certificate is wanted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator

from hinf_pi.maths.exact import is_weight
from hinf_pi.maths.polynomial import Interval, Polynomial, StoredPolynomial, Vector
from hinf_pi.models.plant import Plant
from hinf_pi.models.stored import MALFORMED, adapter, cause_of
from mixed_traffic_env.errors import InputError

if TYPE_CHECKING:
    import sympy

Number = Annotated[Any, PlainValidator(float)]  # stored as a float; exact during a check


class Sector(NamedTuple):
    """A term `direction` * e in x', where e is anywhere between `low` and `high` * `argument`."""

    direction: Vector
    argument: StoredPolynomial
    low: Number
    high: Number


@dataclass(frozen=True)
class System:
    """x' = f(x) + g(x) u + k(x) w, with the cost `cost(x)` + u'Ru. Build one with `from_sympy`.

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

    Example:
        >>> import sympy, hinf_pi
        >>> x = sympy.Symbol("x")
        >>> system = hinf_pi.System.from_sympy([x], f=[x**3], g=[1], k=[1], region=0.5)
        >>> hinf_pi.learn(system, gamma=2).policy.claim.statement
        'The gain is at most 2 for a polynomial system in x; region: -0.5 <= x <= 0.5.'
    """

    names: tuple[str, ...]
    f: Vector
    g: tuple[Vector, ...]
    k: tuple[Vector, ...]
    cost: StoredPolynomial
    R: tuple[tuple[Number, ...], ...]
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
            region: Where to certify: r for `|x_i| <= r`, or for each state r, (low, high) or
                None for no bound. Above degree 2, a state with no bound seldom has a certificate.
            Q: The states' positive definite weights; the identity by default.
            R: The inputs' positive definite weights; the identity by default.
            penalty: A polynomial to add to the cost.
            omega: Where to integrate V, in the form of `region`; the region by default.
            sectors: `{e: (y, low, high)}` for each symbol e that enters f linearly and stands for
                any term between low * y and high * y on the region, such as sin(y).
        """
        from hinf_pi.models import symbolic

        x = symbolic.read_states(x)
        n, (drift, terms) = len(x), symbolic.read_drift(f, x, sectors or {})
        inputs, bounds = symbolic.read_columns("g", g, x), symbolic.read_box("region", region, n)
        weights = enumerate(symbolic.read_weight("Q", Q, n))
        quadratic = (Polynomial.variable(n, i) * Polynomial.linear(row) for i, row in weights)
        sides = zip(symbolic.read_box("omega", omega, n), bounds, strict=True)
        return cls(
            names=tuple(map(str, x)),
            f=drift,
            g=inputs,
            k=symbolic.read_columns("k", k, x),
            cost=Polynomial.total(n, quadratic) + symbolic.read_polynomial("penalty", penalty, x),
            R=symbolic.read_weight("R", R, len(inputs)),
            region=bounds,
            omega=tuple(side or bound or (-1.0, 1.0) for side, bound in sides),
            sectors=tuple(map(Sector._make, terms)),
        ).check()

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
        """The number of variables in the dissipation inequality (x, then w, then each e)."""
        return len(self.f) + len(self.k) + len(self.sectors)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of inputs and of states."""
        return len(self.g), len(self.f)

    observed = n_states

    def state_of(self, observation: Any) -> Any:
        """Return x, which is what is observed."""
        return observation

    def layout(self) -> str:
        """Name the system, for a message."""
        return f"a system of {self.n_states} states"

    def linearised(self) -> Plant:
        """Return the linear plant at the origin, with each sector at its middle."""
        origin = np.zeros(self.n_states)
        A = np.array([entry.slope() for entry in self.f])
        for sector in self.sectors:
            direction = np.array([entry(origin) for entry in sector.direction])
            A += np.outer(direction, sector.argument.slope()) * (sector.low + sector.high) / 2
        B, E = (np.array([[e(origin) for e in v] for v in fields]).T for fields in (self.g, self.k))
        Q = np.array([self.cost.derivative(i).slope() for i in range(len(A))]) / 2
        return Plant.linear(A, B, E, Q, np.array(self.R, float))

    def on(self, config: object) -> "System":
        """Refuse every road."""
        raise InputError("this policy is for a general system, not a road; learn one for this env")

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
        return dict(adapter(System).dump_python(self.map(float), mode="json"))

    @classmethod
    def from_data(cls, data: Any) -> "System":
        """Rebuild a system from `to_data`'s form."""
        try:
            system: System = adapter(cls).validate_python(data, context=len(data["f"]))
        except MALFORMED as error:
            raise InputError(f"the stored system is malformed ({cause_of(error)})") from None
        return system.check()
