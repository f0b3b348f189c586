"""The steps that `policy_iteration` takes: the programs, a veto on laws, and the exact check."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from hinf_pi.algorithm import Iterate, Status, StepFailed
from hinf_pi.maths.polynomial import Polynomial
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.runs import Run
from hinf_pi.sos.programs.proving import prove
from hinf_pi.sos.programs.step_programs import Programs, Value
from hinf_pi.sos.proof.certificate import SosCertificate, Subject
from mixed_traffic_env.support.numerics import Array

Step = Iterate[PolynomialLaw, Value]
Veto = Callable[[Array], str | None]  # takes the K of a law's linear part, and says why not

MOST_SETTLING_STEPS = 12
SETTLED = 3e-3
_WITH_PENALTY = " The last gamma is for the cost without the gap penalty; the others include it."


@dataclass(frozen=True)
class SosSteps:
    """The steps of one run.

    Attributes:
        programs: What the iteration solves.
        plain: What is certified: the same programs, unless `programs` carry a gap penalty.
        subject: Gives the exact form of the model, with a law and a value function.
        target: A gamma that is enough.
        setbacks: What cut the refinement of the certified iterate short.
    """

    programs: Programs
    plain: Programs
    subject: Callable[[PolynomialLaw, Polynomial], Subject]
    veto: Veto
    target: float
    setbacks: list[BaseException] = field(default_factory=list)

    def attenuate(self, control: PolynomialLaw) -> Step:
        """Minimise gamma, but not below the target."""
        iterate = self.programs.attenuate(control)
        return replace(iterate, gamma=max(iterate.gamma, self.target))

    def evaluate(self, control: PolynomialLaw, gamma: float, ceiling: Value) -> Value:
        """Minimise the integral of V over Omega."""
        return self.programs.evaluate(control, gamma, ceiling)

    def improve(self, value: Value) -> PolynomialLaw:
        """Return the improved law, unless its feedback is refused."""
        law = self.programs.improve(value)
        if reason := self.veto(law.gain):
            raise StepFailed(f"the next controller was refused, as {reason}")
        return law

    def certify(self, iterate: Step) -> tuple[Step, SosCertificate]:
        """Return the iterate in its final form, with an exactly checked certificate."""
        if reason := self.veto(iterate.control.gain):  # a first controller has not met the veto
            raise StepFailed(f"the controller is refused, as {reason}")
        failure, forms = StepFailed(), [iterate]
        self.setbacks[:] = [error for error in self.setbacks if not isinstance(error, StepFailed)]
        if self.plain is not self.programs:
            forms = [self.plain.attenuate(iterate.control)]
        elif iterate.gamma <= self.target:
            forms = self._refined(iterate)
        for form in reversed(forms):
            for final in self._widened(form):
                try:
                    subject = self.subject(final.control, final.value.function)
                    squares, small_signal = final.value.squares, self.plain.small_signal
                    return final, prove(subject, final.gamma, squares, small_signal)
                except StepFailed as error:
                    failure = error
            self.setbacks.append(failure)
        raise failure

    def concluded(self, run: Run) -> Run:
        """End a run's history with the certified iterate's final form, and say how that came."""
        (final, certificate), message, status = run.certificate, run.message, run.status
        iterates = [replace(step, gamma=max(step.gamma, final.gamma)) for step in run.iterates]
        unrefined = final.control is run.best.control
        if self.plain is not self.programs:
            message += _WITH_PENALTY
        elif unrefined:
            iterates.pop()
        else:
            message += " Evaluation and improvement then refined the controller at that level."
        if any(isinstance(error, KeyboardInterrupt) for error in self.setbacks):
            message, status = f"{message} The refinement was interrupted.", Status.INTERRUPTED
        elif self.setbacks and unrefined:
            message += f" The controller could not be refined at that level: {self.setbacks[-1]}."
            status = Status.FAILED if run.complete else status
        elif self.setbacks:
            message += f" The refinement stopped early: {self.setbacks[-1]}."
        return Run((*iterates, final), certificate, message, status)

    def _widened(self, form: Step) -> Iterator[Step]:
        """Yield the form with the V that proves the most energy, and then with its own."""
        if any(self.plain.system.region):
            with suppress(StepFailed):
                yield replace(form, value=self.plain.widen(form.control, form.gamma))
        yield form

    def _refined(self, iterate: Step) -> list[Step]:
        """Hold gamma and run the inner loop on, towards the Hamilton-Jacobi solution.

        The target is met already, so a failure or Ctrl-C only ends the refinement.
        """
        forms, control, mean = [iterate], iterate.control, self.programs.mean
        try:
            for step in range(MOST_SETTLING_STEPS):
                before = forms[-1].value
                value = self.evaluate(control, iterate.gamma, before)
                forms.append(Iterate(control, iterate.gamma, value))
                if step and mean(before.function) < (1 + SETTLED) * mean(value.function):
                    break
                control = self.improve(value)
        except (StepFailed, KeyboardInterrupt) as error:
            self.setbacks.append(error)
        return forms
