"""A whole run of Algorithm 1 on SOS programs, for a platoon or any polynomial system."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from hinf_pi.algorithm import LearningError, Status, StepFailed
from hinf_pi.maths import bases
from hinf_pi.models.system import System
from hinf_pi.models.traffic import PAPER_RADIUS, Traffic
from hinf_pi.options import Options
from hinf_pi.policy.claim import up
from hinf_pi.policy.controller import Policy
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.result import Result
from hinf_pi.runs import Run, run_certified
from hinf_pi.sos.programs import cone_choice
from hinf_pi.sos.programs.size import check_equations, check_size
from hinf_pi.sos.programs.start import first_laws, near_optimal_start
from hinf_pi.sos.programs.step_programs import Programs
from hinf_pi.sos.proof.certificate import Subject, exact_system
from hinf_pi.sos.proof.checking import SosProof
from hinf_pi.sos.proof.roads import RoadFit, with_gap_penalty
from hinf_pi.sos.solver.interior_point import WarmSolver
from hinf_pi.sos.solver.solvers import SOLVERS
from hinf_pi.sos.stepper import SosSteps
from mixed_traffic_env.errors import InputError, suggest
from mixed_traffic_env.support.numerics import Array

Veto = Callable[[Array], str | None]  # takes the K of a law's linear part, and says why not

BASES = {"full": lambda n, degree: bases.full(n, 2, degree), "paper": bases.powers_form}

PENALTY_RADIUS = 10.0  # m, with a gap penalty
# At the smallest gamma, evaluation returns nearly the V that it was given, and the law stays weak.
PENALTY_ROOM = 1.5


def learn_sos(model: Traffic | System, options: Options, accept: Veto) -> Result:
    """Return the policy that `run_sos` ends with."""
    run = run_sos(model, options, accept)
    proof = SosProof(run.certificate.to_data())
    return Result.of(Policy(model, run.best.control, run.best.gamma, proof), run)


def no_worse_than(lower: Result, higher: Callable[[], Result], options: Options) -> Result:
    """Return the result of `options.degree`, unless that of a lower degree is better.

    The higher degree includes the lower one, but its programs are harder to solve and to check.
    """
    try:
        result = higher()
    except LearningError:
        ending, interrupted = "gave no certificate", False
    except KeyboardInterrupt:
        ending, interrupted = "was interrupted", True
    else:
        if result.gamma <= max(lower.gamma, options.gamma or 0.0):
            return result
        ending, interrupted = f"ended at {up(result.gamma)}", result.interrupted
    kept = f"Degree {options.degree} {ending}, so this is the design of a lower degree."
    lower = replace(lower, message=f"{lower.message} {kept}")
    return replace(lower, complete=False, status=Status.INTERRUPTED) if interrupted else lower


def run_sos(model: Traffic | System, options: Options, accept: Veto = lambda K: None) -> Run:
    """Run Algorithm 1, and keep every iterate."""
    basis, solver, fit = options.basis, options.solver or "schur", options.fit
    initial, gap_penalty, target = options.initial, options.gap_penalty, options.gamma or 0.0
    for name, value, known in (("basis", basis, BASES), ("solver", solver, SOLVERS)):
        if value not in known:
            raise InputError(f"{name}={value!r} is unknown; {suggest(value, known)}")
    if fit not in (None, "quintic"):
        raise InputError(f"fit={fit!r} is unknown; give 'quintic', or leave it out")
    degree = options.value_degree
    check_size(model, degree, basis)
    road, small_signal = None, None
    if isinstance(model, Traffic):
        radius = options.radius or (PENALTY_RADIUS if gap_penalty else PAPER_RADIUS)
        road = RoadFit.choose(model, radius, degree, true_model=fit is None)
        if gap_penalty:
            K, small_signal = near_optimal_start(model)
            initial = K if initial is None else initial
    system = exact_system(model, road).map(float)
    laws = first_laws(model, system, initial)
    inputs = [u for law in laws for u in law.inputs]
    terms = cone_choice.value_basis(system, BASES[basis](system.n_states, degree), inputs)
    limit = partial(check_equations, model, system.n_states, degree)
    solve = WarmSolver() if solver == "schur" else SOLVERS[solver]
    build = partial(Programs, basis=terms, control=inputs, solver=solve, limit=limit)
    programs = plain = build(system, small_signal=small_signal)
    if gap_penalty and isinstance(model, Traffic):
        penalised = with_gap_penalty(system, model.cavs, gap_penalty)
        programs, target = build(penalised, small_signal=small_signal, room=PENALTY_ROOM), 0.0
    steps = SosSteps(programs, plain, partial(Subject, model, road), accept, target)
    for law in laws:  # the first that holds the region, or else the last
        with suppress(StepFailed):
            if law is laws[-1] or programs.attenuate(law):
                break
    return _run(steps, law, options, road is not None)


def _run(steps: SosSteps, law: PolynomialLaw, options: Options, road: bool) -> Run:
    """Iterate, and end the history with the iterate's final form where that is another one."""
    outer = options.iterations or (3 if options.gap_penalty else 20)
    inner = options.inner_iterations
    try:
        run = run_certified(
            steps, law, outer=outer, inner=inner, target=steps.target, progress=options.progress
        )
    except LearningError as error:
        raise LearningError(f"{error} {_remedy(steps.plain.system, options, road)}") from None
    (final, certificate), message, status = run.certificate, run.message, run.status
    iterates = [replace(step, gamma=max(step.gamma, final.gamma)) for step in run.iterates]
    if steps.plain is not steps.programs:
        message += " The last gamma is for the cost without the gap penalty; the others include it."
    elif final.control is run.best.control:
        iterates.pop()
    else:
        message += " Evaluation and improvement then refined the controller at that level."
    if any(isinstance(error, KeyboardInterrupt) for error in steps.setbacks):
        message, status = f"{message} The refinement was interrupted.", Status.INTERRUPTED
    elif steps.setbacks and final.control is run.best.control:
        message += f" The controller could not be refined at that level: {steps.setbacks[-1]}."
        status = Status.FAILED if run.complete else status
    elif steps.setbacks:
        message += f" The refinement stopped early: {steps.setbacks[-1]}."
    return Run((*iterates, final), certificate, message, status)


def _remedy(system: System, options: Options, road: bool) -> str:
    """Say what to try when nothing was certified."""
    free = [name for name, side in zip(system.names, system.region, strict=True) if not side]
    if free and not road:
        return (
            f"With no bound on {', '.join(free)}, the inequality must hold however large the state "
            "is, which seldom leaves a margin. Bound every state, as with region=1, then widen it."
        )
    higher = "degree=4, " if options.degree == 2 else ""
    return f"Try a smaller region, {higher}or an initial controller that stabilises all of it."
