"""An SOS certificate, the inequalities that it has to prove, and their check.

The check is exact, needs no solver, and starts from the file's own model. See docs/method.md.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hinf_pi.maths.exact import rational, round_down
from hinf_pi.maths.polynomial import Polynomial, StoredPolynomial, unit
from hinf_pi.models.limits import state_limits
from hinf_pi.models.premises import road_facts, system_premises
from hinf_pi.models.stored import MALFORMED, adapter, cause_of
from hinf_pi.models.system import System
from hinf_pi.models.traffic import Traffic
from hinf_pi.policy import mismatch
from hinf_pi.policy.claim import CertificateError, Claim, down
from hinf_pi.policy.kinds import Law
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.sos.proof import inequality
from hinf_pi.sos.proof.roads import RoadFit, road_system
from hinf_pi.sos.proof.squares import Square, flaw
from mixed_traffic_env import Config

Squares = tuple[Square, ...]
Obligation = tuple[Polynomial, list[Polynomial]]

_WORDS = {
    "dissipation": "the dissipation inequality",
    "value": "the storage function's positivity",
    "cost": "the cost's positivity",
    "small_signal": "the small-signal inequality",
}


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


class SosProof(dict[str, Any]):
    """An `SosCertificate` as JSON data, which is read only when it is checked."""

    about = Traffic | System, PolynomialLaw

    @classmethod
    def from_data(cls, data: Any) -> Self:
        """Keep the data."""
        return cls(data)

    to_data = dict.copy

    def check(self, model: Traffic | System, law: PolynomialLaw, gamma: float) -> Claim:
        """Return what is proved about `law` on `model`, or raise CertificateError."""
        try:
            certificate = adapter(SosCertificate).validate_python(self, context=len(law.region))
            subject = Subject(model, certificate.road, law, certificate.value)
            _check_inequalities(subject, law, gamma, certificate)
            energies = _energies(subject, gamma, certificate)
        except CertificateError:
            raise
        except MALFORMED as error:
            raise CertificateError(f"its certificate is malformed ({cause_of(error)})") from None
        box = np.array([side or (-math.inf, math.inf) for side in law.region])
        if isinstance(model, Traffic) and certificate.road:
            facts = _road_facts(model, certificate.road, law)
            facts["small_signal"] = certificate.small_signal
        else:
            facts = _system_facts(subject.system.map(float))
        facts["bounds"] = np.abs(box).min(axis=1)
        return Claim(
            gamma=gamma,
            box=box,
            energies=energies,
            law=law,
            method=f"sums of squares for a storage function of degree {certificate.value.degree}, "
            "in exact rational arithmetic with no solver",
            **facts,
        )

    def caveats(self, model: Traffic, law: Law, gamma: float, config: Config) -> tuple[str, ...]:
        """Return a sentence for each reason why the proof does not cover a road."""
        road, sentences = self.get("road"), mismatch.caveats(model, law, gamma, config)
        if isinstance(road, dict) and not road.get("true_model"):
            return ("The certificate is about a quintic fit, not the true drivers.", *sentences)
        return sentences


def _check_inequalities(
    subject: Subject, law: PolynomialLaw, gamma: float, certificate: SosCertificate
) -> None:
    system, n = subject.system, subject.system.n_states
    if law.region != system.map(float).region or len(law.inputs) != system.n_inputs:
        raise CertificateError("its law is for another region or model than its certificate")
    if subject.value.part(0, 1).terms:
        raise CertificateError("its storage function does not start at degree 2")
    if (small := certificate.small_signal) is not None and not (small > 0 and certificate.road):
        raise CertificateError("its small-signal level is not a platoon's positive gain")
    for name, (polynomial, weights) in subject.obligations(gamma, small).items():
        squares = certificate.squares[name]
        # A definite Gram matrix over all of x makes the inequality strict, which gives stability.
        covered = {m for square in squares if square.weight == 0 for m in square.basis}
        if not all(unit(polynomial.size, i) in covered for i in range(n)):
            raise CertificateError(f"{_WORDS[name]} is not proved: its squares leave out a state")
        if reason := flaw(polynomial, weights, squares):
            raise CertificateError(f"{_WORDS[name]} is not proved: {reason}")


def _energies(subject: Subject, gamma: float, certificate: SosCertificate) -> dict[str, float]:
    """From x = 0, V <= gamma^2 * energy while x is in the region, so no higher hazard is met."""
    energies: dict[str, float] = {}
    for name, hazards in subject.hazards().items():
        energy = energies.get("region", math.inf)
        for hazard, proof in zip(hazards, certificate.levels[name], strict=True):
            reason = proof.height and flaw(*subject.above(hazard, proof.height), proof.squares)
            if reason:
                raise CertificateError(f"the energy bound for the {name} is not proved: {reason}")
            most = round_down(rational(proof.height) / rational(gamma) ** 2)
            energy = min(energy, max(math.nextafter(most, -math.inf), 0.0))
        energies[name] = energy
    return energies


def _system_facts(system: System) -> dict[str, Any]:
    model = f"a polynomial system in {', '.join(system.names)}"
    if system.sectors:
        model += ", with any terms that keep to its sectors"
    sides = zip(system.names, system.region, strict=True)
    bounds = [f"-{down(-side[0], 6)} <= {x} <= {down(side[1], 6)}" for x, side in sides if side]
    region = ", ".join(bounds) or "every state"
    return {"model": model, "region": region, "premises": system_premises(system)}


def _road_facts(traffic: Traffic, road: RoadFit, law: PolynomialLaw) -> dict[str, Any]:
    fitted = (
        f"{traffic.layout()} at {traffic.speed:.4g} m/s, whose humans follow a quintic fit to the "
        "optimal velocity model and not the true one"
    )
    bounds = []
    if traffic.nonlinear or (road.boxed and traffic.humans):
        bounds.append(f"each human's gap within {down(road.radius, 6)} m")
    if road.boxed:
        sides = (law.region[2 * cav - 2] for cav in traffic.cavs)
        bounds.append(f"each CAV's gap within {down(min(s[1] for s in sides if s), 6)} m")
        bounds.append(f"each speed within {down(traffic.speed, 6)} m/s")
    region = f"{', '.join(bounds)} of its equilibrium" if bounds else "every state"
    return road_facts(traffic, road.radius, region) | {
        "model": traffic.describe() if road.true_model else fitted,
        "region": region,
        "head_bound": state_limits(traffic, road.radius).head_bound,
    }
