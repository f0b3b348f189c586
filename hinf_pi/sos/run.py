"""A whole run of Algorithm 1 on SOS programs, for a platoon or any polynomial system."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from hinf_pi.algorithm import LearningError, Outcome, StepFailed, policy_iteration
from hinf_pi.models.system import System
from hinf_pi.models.traffic import Traffic
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.sos.programs import bases, cone_choice
from hinf_pi.sos.programs.size import check_equations, check_size
from hinf_pi.sos.programs.start import first_laws, soft_start
from hinf_pi.sos.programs.step_programs import Programs, Value
from hinf_pi.sos.proof.certificate import Certificate, Subject, exact_system
from hinf_pi.sos.proof.roads import RoadFit, with_gap_penalty
from hinf_pi.sos.solver.solvers import SOLVERS
from hinf_pi.sos.stepper import SosSteps
from mixed_traffic_env.errors import InputError, suggest
from mixed_traffic_env.support.numerics import Array

Run = Outcome[PolynomialLaw, Value, Certificate]

BASES = {"full": lambda n, degree: bases.full(n, 2, degree), "paper": bases.powers_form}
RADIUS = 4.0

FIRM_RADIUS = 10.0  # with a gap penalty
# At the smallest gamma, evaluation returns nearly the V that it was given, and the law stays soft.
FIRM_ROOM = 1.5


def learn_sos(
    model: Traffic | System,
    *,
    initial: Any = None,
    degree: int = 2,
    basis: str = "full",
    fit: str | None = None,
    solver: str = "schur",
    iterations: int = 20,
    target: float = 0.0,
    radius: float | None = None,
    gap_penalty: float = 0.0,
    accept: Callable[[Array], str | None] = lambda gain: None,
    progress: bool = False,
) -> Run:
    """Run Algorithm 1. The arguments are those of `hinf_pi.learn`, whose `gamma` is `target`.

    `accept` takes the gain of an improved law's linear part, and returns why not, or None.
    """
    for name, value, known in (("basis", basis, BASES), ("solver", solver, SOLVERS)):
        if value not in known:
            raise InputError(f"{name}={value!r} is unknown; {suggest(value, known)}")
    if fit not in (None, "quintic"):
        raise InputError(f"fit={fit!r} is unknown; give 'quintic', or leave it out")
    degree = max(degree, 4) if gap_penalty else degree
    check_size(model, degree, basis)
    road, small_signal = None, None
    if isinstance(model, Traffic):
        radius = radius or (FIRM_RADIUS if gap_penalty else RADIUS)
        road = RoadFit.choose(model, radius, degree, true_model=fit is None)
        if gap_penalty:
            soft_gain, small_signal = soft_start(model)
            initial = soft_gain if initial is None else initial
    system = exact_system(model, road).map(float)
    laws = first_laws(model, system, initial)
    inputs = [u for law in laws for u in law.inputs]
    terms = cone_choice.value_basis(system, BASES[basis](system.n_states, degree), inputs)
    limit = partial(check_equations, model, system.n_states, degree)
    build = partial(Programs, basis=terms, control=inputs, solver=SOLVERS[solver], limit=limit)
    programs = plain = build(system, small_signal=small_signal)
    if gap_penalty and isinstance(model, Traffic):
        penalised = with_gap_penalty(system, model.cavs, gap_penalty)
        programs, target = build(penalised, small_signal=small_signal, room=FIRM_ROOM), 0.0
    steps = SosSteps(programs, plain, partial(Subject, model, road), accept, target)
    law = next((law for law in laws[:-1] if _holds_region(programs, law)), laws[-1])
    return _run(steps, law, iterations, progress)


def _holds_region(programs: Programs, law: PolynomialLaw) -> bool:
    with suppress(StepFailed):
        return bool(programs.attenuate(law))
    return False


def _run(steps: SosSteps, law: PolynomialLaw, iterations: int, progress: bool) -> Run:
    """Iterate, and end the history with the iterate's final form where that is another one."""
    try:
        run = policy_iteration(steps, law, outer=iterations, target=steps.target, progress=progress)
    except LearningError as error:
        raise LearningError(
            f"{error} Try a smaller region with a bound on every state, a higher degree, or an "
            "initial controller that stabilises the whole region."
        ) from None
    (final, certificate), message = run.certificate, run.message
    iterates = [replace(step, gamma=max(step.gamma, final.gamma)) for step in run.iterates]
    if steps.plain is not steps.programs:
        message += " The last gamma is for the cost without the gap penalty; the others include it."
    elif final.control is run.best.control:
        iterates.pop()
    else:
        message += " Evaluation and improvement then refined the controller at that level."
    return Outcome((*iterates, final), certificate, message, run.complete)
