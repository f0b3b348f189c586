"""From a solver's answer to a whole certificate, with the disturbance energies that it allows."""

import math
from collections.abc import Mapping

import numpy as np

from hinf_pi.algorithm import StepFailed
from hinf_pi.maths import bases
from hinf_pi.maths.polynomial import Polynomial
from hinf_pi.sos.programs import cone_choice
from hinf_pi.sos.proof.certificate import HazardProof, SosCertificate, Squares, Subject
from hinf_pi.sos.proof.squares import flaw, polished
from hinf_pi.sos.solver.cones import Cone
from hinf_pi.sos.solver.solvers import solve


def prove(
    subject: Subject, gamma: float, squares: Mapping[str, Squares], small_signal: float | None
) -> SosCertificate:
    """Polish the solver's `squares` and check them exactly, or raise StepFailed."""
    system = subject.system.map(float)
    cost = cone_choice.state_cone(system, system.cost.terms).require(system.cost)
    try:
        _, (of_cost,) = solve([cost], np.zeros(0), tolerance=math.inf)
    except StepFailed:
        raise StepFailed("the cost is not provably positive on the region") from None
    proofs, squares = {}, {**squares, "cost": of_cost}
    for name, obligation in subject.obligations(gamma, small_signal).items():
        proofs[name] = polished(*obligation, squares[name])
        if reason := flaw(*obligation, proofs[name]):
            raise StepFailed(f"in exact arithmetic, {reason}")
    hazard_proofs: dict[str, tuple[HazardProof, ...]] = {}
    for name, hazards in subject.hazards().items():
        highest = min((proof.height for proof in hazard_proofs.get("region", ())), default=math.inf)
        hazard_proofs[name] = tuple(_hazard_proof(subject, hazard, highest) for hazard in hazards)
    return SosCertificate(
        subject.value.map(float), proofs, hazard_proofs, subject.road, small_signal
    )


def _hazard_proof(
    subject: Subject, hazard: Polynomial, highest: float, attempts: int = 3
) -> HazardProof:
    """Return about the highest provable height of V on a hazard, up to `highest`.

    If that leaves too little margin for the exact check, a lower height is tried.
    """
    system, value = subject.system.map(float), subject.value.map(float)
    n = system.n_states
    one = Polynomial.constant(n, 1.0)
    cone = cone_choice.hazard_cone(system, value.terms, hazard.map(float))
    constraints = [cone.require(value, [-one])]
    if highest < math.inf:
        numbers = Cone([one], [bases.full(n, 0, 0)], one.terms, cone.scales)
        constraints.append(numbers.require(one * highest, [-one]))
    try:
        y, (found, *_) = solve(constraints, np.array([-1.0]), tolerance=1e-3)
    except StepFailed:
        return HazardProof()
    height = float(y[0])
    obligation = subject.above(hazard, height)
    squares = polished(*obligation, found)
    if height > 0 and not flaw(*obligation, squares):
        return HazardProof(height, squares)
    again = height > 0 and attempts > 1
    return _hazard_proof(subject, hazard, 0.8 * height, attempts - 1) if again else HazardProof()
