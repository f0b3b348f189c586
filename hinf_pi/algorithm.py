"""Algorithm 1 of the paper, for any way of solving its three steps.

With L(V, u, gamma) = -grad V . (f + g u + k w) - x'Qx - u'Ru + gamma^2 w^2, a value function with
V >= 0 and L >= 0 proves that the control u has an L2 gain of at most gamma.
"""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from tqdm import tqdm

Control = TypeVar("Control")
Value = TypeVar("Value")
Proof = TypeVar("Proof")
Proof_co = TypeVar("Proof_co", covariant=True)

INTERRUPTED = "Interrupted in iteration"


class StepFailed(Exception):
    """A step has no usable answer. The message is a clause that says why."""


class LearningError(RuntimeError):
    """No controller could be certified. The message says what happened."""


@dataclass(frozen=True)
class Iterate(Generic[Control, Value]):
    """A control, a level and a value function with L(value, control, gamma) >= 0."""

    control: Control
    gamma: float
    value: Value


class Steps(Protocol[Control, Value, Proof_co]):
    """One way of solving the steps: SOS programs or Riccati equations. Any may raise StepFailed."""

    def attenuate(self, control: Control) -> Iterate[Control, Value]:
        """Minimise gamma over V >= 0 with L(V, control, gamma) >= 0."""

    def evaluate(self, control: Control, gamma: float, ceiling: Value) -> Value:
        """Minimise the integral of V over Omega: L(V, control, gamma) >= 0, 0 <= V <= ceiling."""

    def improve(self, value: Value) -> Control:
        """Return u = -R^-1 g' grad V / 2."""

    def certify(self, iterate: Iterate[Control, Value]) -> Proof_co:
        """Return the iterate's certificate, checked without the solver."""


@dataclass(frozen=True)
class Outcome(Generic[Control, Value, Proof]):
    """What a run ends with.

    Attributes:
        iterates: Entry i is the control after i outer iterations. The last is the certified one.
        certificate: The checked proof of the last iterate.
        message: A sentence that says why the run ended.
        complete: False if a failed step or Ctrl-C cut the run short.
    """

    iterates: tuple[Iterate[Control, Value], ...]
    certificate: Proof
    message: str
    complete: bool

    @property
    def best(self) -> Iterate[Control, Value]:
        """The certified iterate."""
        return self.iterates[-1]

    @property
    def history(self) -> tuple[float, ...]:
        """Gamma at each attenuation step. It never rises."""
        return tuple(iterate.gamma for iterate in self.iterates)


def policy_iteration(
    steps: Steps[Control, Value, Proof],
    control: Control,
    *,
    outer: int,
    inner: int = 1,
    target: float = 0.0,
    progress: bool = False,
) -> Outcome[Control, Value, Proof]:
    """Improve the stabilising `control` `outer` times, or until gamma reaches `target`."""
    iterates: list[Iterate[Control, Value]] = []
    message, complete = f"Ran {outer} iteration{'s' * (outer != 1)}.", True
    quiet = None if progress else True  # None shows the bar on a terminal only
    bar = tqdm(total=outer, desc="policy iteration", disable=quiet, leave=False, delay=1)
    try:
        iterates.append(steps.attenuate(control))
        for done in range(outer):
            gamma, value = iterates[-1].gamma, iterates[-1].value
            if gamma <= target:
                message = f"Reached the target gamma after {done} of {outer} iterations."
                break
            for _ in range(inner):
                value = steps.evaluate(control, gamma, value)
                control = steps.improve(value)
            iterate = steps.attenuate(control)
            if not iterate.gamma < gamma:
                message = f"Gamma stopped falling after {done} of {outer} iterations."
                break
            iterates.append(iterate)
            bar.set_postfix(gamma=f"{iterate.gamma:.5f}", refresh=False)
            bar.update()
    except StepFailed as failure:
        message, complete = f"Stopped in iteration {len(iterates)}: {failure}.", False
    except KeyboardInterrupt:
        if not iterates:
            raise
        message, complete = f"{INTERRUPTED} {len(iterates)}.", False
    finally:
        bar.close()
    return _last_certified(steps, iterates, message, complete)


def _last_certified(
    steps: Steps[Control, Value, Proof],
    iterates: list[Iterate[Control, Value]],
    message: str,
    complete: bool,
) -> Outcome[Control, Value, Proof]:
    """Walk back from the newest iterate to the first whose certificate holds."""
    refusal = ""
    for index in reversed(range(len(iterates))):
        try:
            try:
                certificate = steps.certify(iterates[index])
            except KeyboardInterrupt:  # the run is over anyway; only a second one discards it
                certificate = steps.certify(iterates[index])
        except StepFailed as failure:
            refusal = refusal or f" Iteration {index} failed its check: {failure}."
            continue
        complete = complete and not refusal
        kept = "" if complete else f" Kept the certified controller of iteration {index}."
        return Outcome(
            tuple(iterates[: index + 1]), certificate, message + refusal + kept, complete
        )
    raise LearningError(f"no controller was certified. {message}{refusal}")
