"""A whole run of Algorithm 1 on SOS programs, for a platoon or any polynomial system."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from hinf_pi.algorithm import LearningError, Status, StepFailed
from hinf_pi.maths import bases
from hinf_pi.models.step import Timing
from hinf_pi.models.system import System
from hinf_pi.models.traffic import PAPER_RADIUS, Traffic
from hinf_pi.options import Options
from hinf_pi.policy.claim import up
from hinf_pi.policy.controller import Policy
from hinf_pi.quadratic import designs
from hinf_pi.quadratic.rules import over_bound
from hinf_pi.runs import Result, Run, run_certified
from hinf_pi.sos.programs import cone_choice
from hinf_pi.sos.programs.size import check_equations, check_size
from hinf_pi.sos.programs.start import first_laws, near_optimal_start
from hinf_pi.sos.programs.step_programs import Programs
from hinf_pi.sos.proof.certificate import SosProof, Subject, exact_system
from hinf_pi.sos.proof.roads import RoadFit, with_gap_penalty
from hinf_pi.sos.solver.solvers import SOLVERS
from hinf_pi.sos.stepper import SosSteps, Veto
from mixed_traffic_env.errors import InputError, suggest

BASES = {"full": lambda n, degree: bases.full(n, 2, degree), "paper": bases.powers_form}

PENALTY_RADIUS = 10.0  # m, with a gap penalty
PENALTY_ITERATIONS = 3
# At the smallest gamma, evaluation returns nearly the V that it was given, and the law stays weak.
PENALTY_ROOM = 1.5


def on_road(traffic: Traffic, timing: Timing, options: Options) -> Result:
    """Run SOS programs from their own start, or refine the accelerated quadratic design."""
    veto = designs.rules_for(traffic, timing, options).objection
    if options.gap_penalty:
        return _learn(traffic, options, veto)
    if options.method == "paper" or options.initial is not None:
        return _beside_quadratic(_learn(traffic, options, veto), traffic, timing, options)
    start = designs.accelerated(traffic, timing, options)
    onwards = options.but(
        initial=start.policy.gain,
        radius=start.certificate.radius,
        iterations=options.iterations or 2,
        gamma=options.gamma or start.gamma,
    )

    def refine() -> Result:
        result = _learn(traffic, onwards, veto)
        higher = (gamma for gamma in start.history[:-1] if gamma > result.history[0])
        message = f"{result.message} Its quadratic start has {up(start.gamma)}. {start.message}"
        return replace(result, history=(*higher, *result.history), message=message)

    if options.degree == 2 or options.fit:  # then the quadratic design is not what was asked for
        return refine()
    return _no_worse_than(start, refine, onwards)


def on_system(system: System, options: Options) -> Result:
    """Run SOS programs at each degree up to the one that is asked for, and keep the best."""
    check_size(system, options.degree, options.basis)
    learn = partial(_learn, system, options, partial(over_bound, options.max_gain))
    if options.degree == 2:
        return learn()
    try:
        lower = on_system(system, options.but(degree=options.degree - 2))
    except LearningError:
        return learn()
    return lower if lower.interrupted else _no_worse_than(lower, learn, options)


def _beside_quadratic(result: Result, traffic: Traffic, timing: Timing, options: Options) -> Result:
    """A run from a given start is kept as it ends, but it says if degree 2 ends lower."""
    if options.degree == 2 or options.fit or result.interrupted:
        return result
    try:
        lower = designs.published(traffic, timing, options).gamma
    except LearningError:
        return result
    if result.gamma <= max(lower, options.gamma or 0.0):
        return result
    better = f"With degree=2 and method='paper', gamma ends lower, at {up(lower)}."
    return replace(result, message=f"{result.message} {better}")


def _no_worse_than(lower: Result, higher: Callable[[], Result], options: Options) -> Result:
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


def _learn(model: Traffic | System, options: Options, veto: Veto) -> Result:
    run = run_sos(model, options, veto)
    proof = SosProof(run.certificate.to_data())
    return Result.of(Policy(model, run.best.control, run.best.gamma, proof), run)


def run_sos(model: Traffic | System, options: Options, veto: Veto = lambda K: None) -> Run:
    """Run Algorithm 1, and keep every iterate."""
    basis, solver, fit = options.basis, options.solver or "schur", options.fit
    for name, value, known in (("basis", basis, BASES), ("solver", solver, SOLVERS)):
        if value not in known:
            raise InputError(f"{name}={value!r} is unknown; {suggest(value, known)}")
    if fit not in (None, "quintic"):
        raise InputError(f"fit={fit!r} is unknown; give 'quintic', or leave it out")
    degree, initial, road, small_signal = options.value_degree, options.initial, None, None
    if isinstance(model, Traffic):
        radius = options.radius or (PENALTY_RADIUS if options.gap_penalty else PAPER_RADIUS)
        road = RoadFit.choose(model, radius, degree, true_model=fit is None)
        if options.gap_penalty:
            K, small_signal = near_optimal_start(model)
            initial = K if initial is None else initial
    system = exact_system(model, road).map(float)
    laws = first_laws(model, system, initial)
    inputs = [u for law in laws for u in law.inputs]
    terms = cone_choice.value_basis(system, BASES[basis](system.n_states, degree), inputs)
    limit = partial(check_equations, model, degree)
    build = partial(Programs, basis=terms, control=inputs, solver=SOLVERS[solver](), limit=limit)
    programs = plain = build(system, small_signal=small_signal)
    if options.gap_penalty and isinstance(model, Traffic):
        penalised = with_gap_penalty(system, model.cavs, options.gap_penalty)
        programs = build(penalised, small_signal=small_signal, room=PENALTY_ROOM)
        options = options.but(gamma=None, iterations=options.iterations or PENALTY_ITERATIONS)
    steps = SosSteps(programs, plain, partial(Subject, model, road), veto, options.gamma or 0.0)
    for law in laws:  # the first that holds the region, or else the last
        with suppress(StepFailed):
            if law is laws[-1] or programs.attenuate(law):
                break
    try:
        return steps.concluded(run_certified(steps, law, options))
    except LearningError as error:
        raise LearningError(f"{error} {_remedy(model, options)}") from None


def _remedy(model: Traffic | System, options: Options) -> str:
    """Say what to try when nothing was certified."""
    if isinstance(model, System) and None in model.region:
        free = [name for name, side in zip(model.names, model.region, strict=True) if not side]
        return (
            f"With no bound on {', '.join(free)}, the inequality must hold however large the state "
            "is, which seldom leaves a margin. Bound every state, as with region=1, then widen it."
        )
    higher = "degree=4, " if options.degree == 2 else ""
    return f"Try a smaller region, {higher}or an initial controller that stabilises all of it."
