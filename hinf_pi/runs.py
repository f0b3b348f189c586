"""A run of Algorithm 1 as a user meets it: progress, Ctrl-C, the last check and the result."""

from dataclasses import dataclass, field
from typing import Any, Self

from tqdm import tqdm

from hinf_pi.algorithm import Iterate, LearningError, Status, StepFailed, Steps, policy_iteration
from hinf_pi.options import Options
from hinf_pi.policy.claim import CertificateError
from hinf_pi.policy.controller import Policy
from mixed_traffic_env.support.words import counted

ITERATIONS = 20  # as in the paper
_ENDINGS = {
    Status.FINISHED: "Ran {iterations}.",
    Status.REACHED: "Reached the target gamma after {done} of {outer} iterations.",
    Status.STALLED: "Gamma stopped falling after {done} of {outer} iterations.",
}


@dataclass(frozen=True)
class Run:
    """The control after each outer iteration, the last one's checked proof, and the ending."""

    iterates: tuple[Iterate[Any, Any], ...]
    certificate: Any
    message: str
    status: Status

    @property
    def best(self) -> Iterate[Any, Any]:
        """The certified iterate."""
        return self.iterates[-1]

    @property
    def history(self) -> tuple[float, ...]:
        """Gamma at each attenuation step. It never rises."""
        return tuple(iterate.gamma for iterate in self.iterates)

    @property
    def complete(self) -> bool:
        """False if a failed step or Ctrl-C cut the run short."""
        return self.status in _ENDINGS


@dataclass(frozen=True, eq=False)
class Result:
    """What `learn` found.

    Attributes:
        policy: The controller; `policy.claim` says what is proved about it.
        history: Gamma at each attenuation step, from the initial controller's. It never rises.
        certificate: The proof's data, checked without the solver; None for an estimate.
        message: How the run ended.
        complete: False if a failed step or Ctrl-C cut the run short of its iterations.
        status: How the run ended, for a program to read.
    """

    policy: Policy
    history: tuple[float, ...]
    certificate: Any = field(repr=False)
    message: str
    complete: bool = True
    status: Status = Status.FINISHED

    @classmethod
    def of(cls, policy: Policy, run: Run) -> Self:
        """Return the result of a run of Algorithm 1 that ended with `policy`."""
        return cls(policy, run.history, run.certificate, run.message, run.complete, run.status)

    @property
    def gamma(self) -> float:
        """The certified bound on the gain; from a log, an estimate."""
        return self.policy.gamma

    @property
    def interrupted(self) -> bool:
        """Whether it was Ctrl-C that cut the run short."""
        return self.status is Status.INTERRUPTED

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on where the env differs from the model that was designed on."""
        return self.policy.notes


def progress_bar(name: str, shown: bool, items: Any = None, total: int | None = None) -> Any:
    """Return a bar that appears once the work has taken a second."""
    return tqdm(items, name, total, disable=not shown, leave=False, delay=1)


def run_certified(steps: Steps[Any, Any], control: Any, options: Options) -> Run:
    """Run Algorithm 1. However it ends, return the newest iterate whose certificate holds."""
    outer, inner = options.iterations or ITERATIONS, options.inner_iterations
    iterates: list[Iterate[Any, Any]] = []

    def keep(iterate: Iterate[Any, Any]) -> None:
        iterates.append(iterate)
        bar.set_postfix(gamma=f"{iterate.gamma:.5f}", refresh=False)
        if len(iterates) > 1:
            bar.update()

    try:
        with progress_bar("policy iteration", options.progress, total=outer) as bar:
            status = policy_iteration(steps, control, keep, outer, inner, options.gamma or 0.0)
        planned = counted(outer, "iteration")
        message = _ENDINGS[status].format(done=len(iterates) - 1, outer=outer, iterations=planned)
        if status is Status.REACHED and len(iterates) == 1:
            message = "The first controller met the target gamma."
    except StepFailed as failure:
        status, message = Status.FAILED, f"Stopped in iteration {len(iterates)}: {failure}."
    except KeyboardInterrupt:
        if not iterates:
            raise
        status, message = Status.INTERRUPTED, f"Interrupted in iteration {len(iterates)}."
    refusal, mishap = "", "" if status in _ENDINGS else f" {message}"
    for index in reversed(range(len(iterates))):
        try:
            certificate = _certify(steps, iterates[index])
        except (StepFailed, CertificateError) as failure:
            refusal = refusal or f" Iteration {index} failed its check: {failure}."
            status = Status.FAILED if status in _ENDINGS else status
            continue
        kept = "" if status in _ENDINGS else f" Kept the certified controller of iteration {index}."
        return Run(tuple(iterates[: index + 1]), certificate, message + refusal + kept, status)
    raise LearningError(f"no controller was certified.{mishap}{refusal}")


def _certify(steps: Steps[Any, Any], iterate: Iterate[Any, Any]) -> Any:
    try:
        return steps.certify(iterate)
    except KeyboardInterrupt:  # the run is over anyway; only a second one discards it
        return steps.certify(iterate)
