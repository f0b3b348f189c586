"""An SOS certificate as data, and the inequalities that it has to prove. See docs/method.md."""

from dataclasses import dataclass
from typing import Any

from hinf_pi.maths.exact import rational
from hinf_pi.maths.polynomial import Polynomial, StoredPolynomial
from hinf_pi.models.limits import state_limits
from hinf_pi.models.stored import adapter
from hinf_pi.models.system import System
from hinf_pi.models.traffic import Traffic
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.sos.proof import inequality
from hinf_pi.sos.proof.roads import RoadFit, road_system
from hinf_pi.sos.proof.squares import Square

Squares = tuple[Square, ...]
Obligation = tuple[Polynomial, list[Polynomial]]


@dataclass(frozen=True)
class HazardProof:
    """A proof that V >= `height` on one hazard. A height of 0 needs none."""

    height: float = 0.0
    squares: Squares = ()


@dataclass(frozen=True)
class SosCertificate:
    """Everything that a check needs besides the model, the law and gamma.

    Attributes:
        value: The storage function V, which proves the claim. It need not give the law.
        squares: The proof of each of `Subject.obligations`.
        levels: For each promise, the level sets of V that avoid its `Subject.hazards`, in order.
        road: How a platoon was turned into polynomials; None for a `System`.
        small_signal: A bound on the linearised loop's gain, where that is below gamma.
    """

    value: StoredPolynomial
    squares: dict[str, Squares]
    levels: dict[str, tuple[HazardProof, ...]]
    road: RoadFit | None = None
    small_signal: float | None = None

    def to_data(self) -> dict[str, Any]:
        """Return JSON data."""
        return dict(adapter(SosCertificate).dump_python(self, mode="json"))


class Subject:
    """A model, a law and a value function in exact numbers: what a certificate is about."""

    def __init__(
        self, model: Traffic | System, road: RoadFit | None, law: PolynomialLaw, value: Polynomial
    ) -> None:
        self.model, self.road = model, road
        self.system = exact_system(model, road)
        self.control = [u.map(rational) for u in law.inputs]
        self.value = value.map(rational)
        self._box = inequality.box_weights(self.system, self.system.n_states)

    def obligations(self, gamma: float, small_signal: float | None) -> dict[str, Obligation]:
        """Return each polynomial that must be non-negative, with the weights of where."""
        system, weights = self.system, inequality.weights(self.system)

        def dissipation(level: float) -> Polynomial:
            return inequality.dissipation(system, self.value, self.control, rational(level))

        found = {
            "dissipation": (dissipation(gamma), weights),
            "value": (self.value, self._box),
            "cost": (system.cost, self._box),
        }
        if small_signal is not None:
            found["small_signal"] = (dissipation(small_signal).part(2, 2), weights)
        return found

    def hazards(self) -> dict[str, list[Polynomial]]:
        """For each promise, return polynomials that are all negative as long as it is kept."""
        found = {"region": [-side for side in self._box[1:]]}
        if isinstance(self.model, Traffic) and self.road:
            limits = state_limits(self.model, self.road.radius)
            found["gaps"] = [_beyond(*row) for row in limits.rows["gaps"]]
            if self.road.true_model:
                found["limits"] = [_beyond(*row) for row in limits.rows["limits"]]
                found["limits"] += [
                    u * sign - limits.command for u in self.control for sign in (1, -1)
                ]
        return found

    def above(self, hazard: Polynomial, height: float) -> Obligation:
        """Return the obligation that V >= `height` in the region wherever `hazard` >= 0."""
        return self.value - rational(height), [*self._box, hazard]


def _beyond(row: Any, bound: Any) -> Polynomial:
    return Polynomial.linear(row) ** 2 - max(bound, 0) ** 2


def exact_system(model: Traffic | System, road: RoadFit | None) -> System:
    """Return the polynomial system of a model, in exact numbers."""
    if isinstance(model, System):
        return model.map(rational)
    if road is None:
        raise ValueError("a platoon's certificate needs its fits")
    return road_system(model, road)
