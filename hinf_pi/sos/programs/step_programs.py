"""The three steps of Algorithm 1 as SOS programs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hinf_pi.algorithm import Iterate
from hinf_pi.maths.bases import Basis
from hinf_pi.maths.polynomial import Polynomial
from hinf_pi.models.system import System
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.sos.programs import cone_choice
from hinf_pi.sos.proof import inequality
from hinf_pi.sos.proof.squares import Square
from hinf_pi.sos.solver.cones import Constraint
from hinf_pi.sos.solver.solvers import Solver, solve
from mixed_traffic_env.support.numerics import Array

# At exactly the smallest gamma, policy evaluation has no interior. More slack slows the descent.
SLACK = 5e-5


@dataclass(frozen=True)
class Value:
    """A value function, with the solver's squares for each named inequality that it satisfies."""

    function: Polynomial
    squares: dict[str, tuple[Square, ...]] = field(default_factory=dict)


class Programs:
    """The programs of one system. Their structure is built here once; steps only fill in numbers.

    Args:
        system: The model, in floats.
        basis: The monomials of V.
        control: Polynomials with every monomial that the first control may have.
        solver: Made by one of `solvers.SOLVERS`.
        small_signal: A bound on the linearised loop's gain, whatever gamma is.
        room: Policy evaluation runs at this multiple of gamma.
        limit: Told the number of equations as soon as it shows, so that it can refuse.
    """

    def __init__(
        self,
        system: System,
        basis: Basis,
        control: Sequence[Polynomial],
        solver: Solver,
        *,
        small_signal: float | None = None,
        room: float = 1.0,
        limit: Callable[[int], None] = lambda equations: None,
    ) -> None:
        self.system, self.basis, self.solver = system, basis, solver
        self.small_signal, self.room = small_signal, room
        self._monomials = [Polynomial(system.n_states, {m: 1.0}) for m in basis]
        support = cone_choice.dissipation_support(system, basis, control)
        limit(len(support))
        self.dissipation = cone_choice.dissipation_cone(system, support, limit)
        self.positive = cone_choice.state_cone(system, basis)
        quadratic = {monomial for monomial in support if sum(monomial) == 2}
        self.linearised = (
            cone_choice.dissipation_cone(system, quadratic, limit) if small_signal else None
        )
        self._last = np.append(np.zeros(len(basis)), 1.0)  # picks an unknown beyond V's
        self._means = np.array([math.prod(map(_mean_power, system.omega, m)) for m in basis])

    def _constraints(self, law: PolynomialLaw, gamma: float | None) -> dict[str, Constraint]:
        """Return L >= 0 and V >= 0 in V's coefficients, and last in gamma^2 if it is not given."""
        system, zero = self.system, Polynomial(self.system.n_states)
        motion = [-entry for entry in inequality.closed_loop(system, law.inputs)]
        columns = [inequality.along(monomial, motion) for monomial in self._monomials]
        supply, cost = inequality.supply(system), inequality.running_cost(system, law.inputs)
        if gamma is None:
            dissipation = self.dissipation.require(-cost, [*columns, supply])
        else:
            dissipation = self.dissipation.require(supply * gamma**2 - cost, columns)
        constraints = {
            "dissipation": dissipation,
            "value": self.positive.require(zero, self._monomials, dissipation.norm),
        }
        if self.linearised and self.small_signal:
            constraints["small_signal"] = self.linearised.require(
                supply * self.small_signal**2 - cost.part(2, 2),
                [column.part(2, 2) for column in columns],
            )
        return constraints

    def mean(self, value: Polynomial) -> float:
        """Return the mean of a value function over Omega."""
        return float(self._means @ [value.terms.get(monomial, 0.0) for monomial in self.basis])

    def _minimise(
        self,
        objective: Array,
        constraints: dict[str, Constraint],
        solver: Solver | None,
        gap: float,
    ) -> tuple[Value, float]:
        """Return the best V, and the last unknown. V's coefficients are the first ones."""
        y, squares = solve(list(constraints.values()), objective, solver, gap)
        function = Polynomial(self.system.n_states, dict(zip(self.basis, y.tolist(), strict=False)))
        return Value(function, dict(zip(constraints, squares, strict=True))), float(y[-1])

    def attenuate(self, control: PolynomialLaw) -> Iterate[PolynomialLaw, Value]:
        """Minimise gamma over V >= 0 with L(V, control, gamma) >= 0."""
        constraints = self._constraints(control, None)
        value, squared = self._minimise(self._last, constraints, self.solver, SLACK / 4)
        return Iterate(control, math.sqrt(max(squared, 0.0)) * (1 + SLACK), value)

    def evaluate(self, control: PolynomialLaw, gamma: float, ceiling: Value) -> Value:
        """Minimise the integral of V over Omega: L(V, control, gamma) >= 0, 0 <= V <= ceiling."""
        below = self.positive.require(ceiling.function, [-m for m in self._monomials])
        constraints = self._constraints(control, gamma * self.room) | {"ceiling": below}
        return self._minimise(self._means, constraints, self.solver, 1e-3)[0]

    def widen(self, control: PolynomialLaw, gamma: float) -> Value:
        """Of the V that prove gamma, return the highest on the region's boundary.

        That one proves the largest disturbance energy to be safe.
        """
        n, constraints = self.system.n_states, self._constraints(control, gamma)
        above_height = [*self._monomials, Polynomial.constant(n, -1.0)]
        size = constraints["value"].norm
        for i, side in enumerate(inequality.box_weights(self.system, n)[1:]):
            cone = cone_choice.hazard_cone(self.system, self.basis, -side)
            constraints[f"side {i}"] = cone.require(Polynomial(n), above_height, size)
        return self._minimise(-self._last, constraints, None, 0.05)[0]

    def improve(self, value: Value) -> PolynomialLaw:
        """Return u = -R^-1 g' grad V / 2."""
        pulls = [inequality.along(value.function, field) for field in self.system.g]
        inputs = [
            Polynomial.total(self.system.n_states, map(Polynomial.__mul__, pulls, row))
            for row in (-0.5 * np.linalg.inv(self.system.R)).tolist()
        ]
        return PolynomialLaw(inputs, self.system.region, value.function)


def _mean_power(interval: tuple[float, float], exponent: int) -> float:
    """Return the mean of x^exponent over an interval."""
    low, high = interval
    return (high ** (exponent + 1) - low ** (exponent + 1)) / ((exponent + 1) * (high - low))
