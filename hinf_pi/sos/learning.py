"""A whole run of Algorithm 1 on SOS programs, for a platoon or any polynomial system."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from hinf_pi.algorithm import Iterate, LearningError, Outcome, StepFailed, policy_iteration
from hinf_pi.polynomial import Polynomial
from hinf_pi.sos import bases, layout
from hinf_pi.sos.certificate import Certificate, Subject, exact_system
from hinf_pi.sos.law import PolynomialLaw
from hinf_pi.sos.proving import prove
from hinf_pi.sos.roads import RoadFit, with_gap_penalty
from hinf_pi.sos.size import check_equations, check_size
from hinf_pi.sos.solvers import SOLVERS
from hinf_pi.sos.start import first_laws, soft_start
from hinf_pi.sos.steps import Programs, Value
from hinf_pi.sos.system import System
from hinf_pi.traffic import Traffic
from mixed_traffic_env.errors import InputError, suggest
from mixed_traffic_env.numerics import Array

Step = Iterate[PolynomialLaw, Value]
Run = Outcome[PolynomialLaw, Value, Certificate]

BASES = {"full": lambda n, degree: bases.full(n, 2, degree), "paper": bases.powers_form}
RADIUS = 4.0

FIRM_RADIUS = 10.0  # with a gap penalty
# At the smallest gamma, evaluation returns nearly the V that it was given, and the law stays soft.
FIRM_ROOM = 1.5

MOST_SETTLING_STEPS = 12
SETTLED = 3e-3


@dataclass(frozen=True)
class SosSteps:
    """The steps that `policy_iteration` takes: programs, a veto on gains, and the exact check."""

    programs: Programs
    subject: Callable[[PolynomialLaw, Polynomial], Subject]
    accept: Callable[[Array], str | None]
    target: float

    def attenuate(self, control: PolynomialLaw) -> Step:
        """Minimise gamma, but not below the target."""
        iterate = self.programs.attenuate(control)
        return replace(iterate, gamma=max(iterate.gamma, self.target))

    def evaluate(self, control: PolynomialLaw, gamma: float, ceiling: Value) -> Value:
        """Minimise the integral of V over Omega."""
        return self.programs.evaluate(control, gamma, ceiling)

    def improve(self, value: Value) -> PolynomialLaw:
        """Return the improved law, unless its gains are refused."""
        law = self.programs.improve(value)
        if reason := self.accept(law.gain):
            raise StepFailed(f"the next controller was refused, as {reason}")
        return law

    def certify(self, iterate: Step) -> Certificate:
        """Complete the iterate's certificate, and check it exactly."""
        if any(self.programs.system.region):
            with suppress(StepFailed):
                return self._prove(iterate, self.programs.widen(iterate.control, iterate.gamma))
        return self._prove(iterate, iterate.value)

    def _prove(self, iterate: Step, value: Value) -> Certificate:
        subject = self.subject(iterate.control, value.function)
        return prove(subject, iterate.gamma, value.squares, self.programs.small_signal)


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
    terms = layout.value_basis(system, BASES[basis](system.n_states, degree), inputs)
    limit = partial(check_equations, model, system.n_states, degree)
    build = partial(Programs, basis=terms, control=inputs, solver=SOLVERS[solver], limit=limit)
    steps = SosSteps(
        build(system, small_signal=small_signal), partial(Subject, model, road), accept, target
    )
    try:
        if gap_penalty and isinstance(model, Traffic):
            penalised = with_gap_penalty(system, model.cavs, gap_penalty)
            firm = build(penalised, small_signal=small_signal, room=FIRM_ROOM)
            return _firm(steps, firm, laws[0], iterations, progress)
        law = next((law for law in laws[:-1] if _holds_region(steps, law)), laws[-1])
        run = policy_iteration(steps, law, outer=iterations, target=target, progress=progress)
    except LearningError as error:
        raise LearningError(
            f"{error} Try a smaller region with a bound on every state, a higher degree, or an "
            "initial controller that stabilises the whole region."
        ) from None
    return _settled(steps, run) if run.complete and run.best.gamma <= target else run


def _holds_region(steps: SosSteps, law: PolynomialLaw) -> bool:
    with suppress(StepFailed):
        return bool(steps.attenuate(law))
    return False


@dataclass(frozen=True)
class _FirmSteps(SosSteps):
    """Steps on a penalised cost, whose result is certified afresh on the plain one."""

    plain: SosSteps
    certified: list[Step]

    def certify(self, iterate: Step) -> Certificate:
        """Certify the iterate's law at the smallest gamma for the cost without the penalty."""
        self.certified.append(self.plain.attenuate(iterate.control))
        return self.plain.certify(self.certified[-1])


def _firm(
    steps: SosSteps, penalised: Programs, law: PolynomialLaw, iterations: int, progress: bool
) -> Run:
    """Learn with the gap penalty. The history ends with the last law's gamma without it."""
    firm = _FirmSteps(penalised, steps.subject, steps.accept, 0.0, steps, [])
    run = policy_iteration(firm, law, outer=iterations, progress=progress)
    last = firm.certified[-1]
    earlier = [replace(step, gamma=max(step.gamma, last.gamma)) for step in run.iterates]
    note = " The last gamma is for the cost without the gap penalty; the others include it."
    return replace(run, iterates=(*earlier, last), message=run.message + note)


def _settled(steps: SosSteps, run: Run) -> Run:
    """Hold gamma at the target and run the inner loop on, towards the Hamilton-Jacobi solution."""
    best = run.best
    control, ending = best.control, ""
    try:
        for _ in range(MOST_SETTLING_STEPS):
            value = steps.evaluate(control, best.gamma, best.value)
            before, after = (steps.programs.mean(v.function) for v in (best.value, value))
            best = Iterate(control, best.gamma, value)
            if control is not run.best.control and before - after < SETTLED * after:
                break
            control = steps.improve(value)
    except StepFailed:
        pass  # the target is met already; a finer V is a bonus
    except KeyboardInterrupt:
        ending = " Interrupted while refining the controller at that level."
    if best is not run.best:
        with suppress(StepFailed, KeyboardInterrupt):
            run = replace(run, iterates=(*run.iterates, best), certificate=steps.certify(best))
    return replace(run, message=run.message + ending, complete=not ending)
