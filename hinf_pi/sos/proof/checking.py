"""The check of an SOS certificate: exact, with no solver, and from the file's own model."""

import math
from typing import Any, Self

import numpy as np

from hinf_pi.maths.exact import rational, round_down
from hinf_pi.maths.polynomial import unit
from hinf_pi.models.limits import disturbance_words, state_limits
from hinf_pi.models.premises import premises_of
from hinf_pi.models.stored import MALFORMED, adapter, cause_of
from hinf_pi.models.system import System
from hinf_pi.models.traffic import Traffic
from hinf_pi.policy import mismatch
from hinf_pi.policy.claim import CertificateError, Claim, down
from hinf_pi.policy.kinds import Law
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.sos.proof.certificate import SosCertificate, Subject
from hinf_pi.sos.proof.roads import RoadFit
from hinf_pi.sos.proof.squares import flaw
from mixed_traffic_env import Config

_WORDS = {
    "dissipation": "the dissipation inequality",
    "value": "the storage function's positivity",
    "cost": "the cost's positivity",
    "small_signal": "the small-signal inequality",
}


class SosProof(dict[str, Any]):
    """An `SosCertificate` as JSON data, which is read only when it is checked."""

    @classmethod
    def from_data(cls, data: Any) -> Self:
        """Keep the data."""
        return cls(data)

    to_data = dict.copy

    def check(self, model: Traffic | System, law: PolynomialLaw, gamma: float) -> Claim:
        """Return what is proved about `law` on `model`, or raise CertificateError."""
        if not (isinstance(model, Traffic | System) and isinstance(law, PolynomialLaw)):
            raise CertificateError("its certificate is of another kind than its model or law")
        return _claim(model, law, gamma, self)

    def caveats(self, model: Traffic, law: Law, gamma: float, config: Config) -> tuple[str, ...]:
        """Return a sentence for each reason why the proof does not cover a road."""
        road, sentences = self.get("road"), mismatch.caveats(model, law, gamma, config)
        if isinstance(road, dict) and not road.get("true_model"):
            return ("The certificate is about a quintic fit, not the true drivers.", *sentences)
        return sentences


def _claim(model: Traffic | System, law: PolynomialLaw, gamma: float, data: Any) -> Claim:
    try:
        certificate = adapter(SosCertificate).validate_python(data, context=len(law.region))
        subject = Subject(model, certificate.road, law, certificate.value)
        _check_inequalities(subject, law, gamma, certificate)
        energies = _energies(subject, gamma, certificate)
    except CertificateError:
        raise
    except MALFORMED as error:
        raise CertificateError(f"its certificate is malformed ({cause_of(error)})") from None
    facts: dict[str, Any] = {"model": _system_words(subject.system), "region": _box_words(subject)}
    if isinstance(model, Traffic) and (road := certificate.road):
        facts = {
            "model": _road_words(model, road),
            "region": _road_region_words(model, road, law),
            "head_bound": state_limits(model, road.radius).head_bound,
            "disturbance": disturbance_words(model),
            "small_signal": certificate.small_signal,
            "largest_command": min(model.max_accel, model.max_brake),
        }
    box = np.array([side or (-math.inf, math.inf) for side in law.region])
    return Claim(
        gamma=gamma,
        bounds=np.abs(box).min(axis=1),
        box=box,
        premises=premises_of(model),
        energies=energies,
        law=law,
        method=f"sums of squares for a storage function of degree {certificate.value.degree}, in "
        "exact rational arithmetic with no solver",
        **facts,
    )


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


def _system_words(system: System) -> str:
    words = f"a polynomial system in {', '.join(system.names)}"
    return f"{words}, with any terms that keep to its sectors" if system.sectors else words


def _box_words(subject: Subject) -> str:
    sides = zip(subject.system.names, subject.system.map(float).region, strict=True)
    bounds = [f"-{down(-side[0], 6)} <= {x} <= {down(side[1], 6)}" for x, side in sides if side]
    return ", ".join(bounds) or "every state"


def _road_words(traffic: Traffic, road: RoadFit) -> str:
    if road.true_model:
        return traffic.describe()
    return (
        f"{traffic.layout()} at {traffic.speed:.4g} m/s, whose humans follow a quintic fit to the "
        "optimal velocity model and not the true one"
    )


def _road_region_words(traffic: Traffic, road: RoadFit, law: PolynomialLaw) -> str:
    parts = []
    if traffic.nonlinear or (road.boxed and traffic.humans):
        parts.append(f"each human's gap within {down(road.radius, 6)} m")
    if road.boxed:
        sides = (law.region[2 * cav - 2] for cav in traffic.cavs)
        parts.append(f"each CAV's gap within {down(min(s[1] for s in sides if s), 6)} m")
        parts.append(f"each speed within {down(traffic.speed, 6)} m/s")
    return f"{', '.join(parts)} of its equilibrium" if parts else "every state"
