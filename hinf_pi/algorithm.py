"""Algorithm 1 of the paper, for any way of solving its three steps.

With L(V, u, gamma) = -grad V . (f + g u + k w) - x'Qx - u'Ru + gamma^2 w^2, a value function with
V >= 0 and L >= 0 proves that the control u has an L2 gain of at most gamma.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Generic, Protocol, TypeVar

Control = TypeVar("Control")
Value = TypeVar("Value")


class Status(Enum):
    """How a run ended."""

    FINISHED = auto()  # it took all its steps
    REACHED = auto()  # gamma is at the target
    STALLED = auto()  # gamma stopped falling
    MISSED = auto()  # it ended above the target
    FAILED = auto()  # a step or a check failed
    INTERRUPTED = auto()  # by Ctrl-C


class StepFailed(Exception):
    """A step has no usable answer. The message is a clause that says why."""


class LearningError(RuntimeError):
    """No controller could be certified. The message says what happened."""


@dataclass(frozen=True)
class Iterate(Generic[Control, Value]):
    """A control, a gamma and a value function with L(value, control, gamma) >= 0."""

    control: Control
    gamma: float
    value: Value


class InnerSteps(Protocol[Control, Value]):
    """The two steps of the inner loop."""

    def evaluate(self, control: Control, gamma: float, ceiling: Value) -> Value:
        """Minimise the integral of V over Omega: L(V, control, gamma) >= 0, 0 <= V <= ceiling."""

    def improve(self, value: Value) -> Control:
        """Return u = -R^-1 g' grad V / 2."""


class Steps(InnerSteps[Control, Value], Protocol[Control, Value]):
    """One way of solving the steps: SOS programs or Riccati equations. Any may raise StepFailed."""

    def attenuate(self, control: Control) -> Iterate[Control, Value]:
        """Minimise gamma over V >= 0 with L(V, control, gamma) >= 0."""

    def certify(self, iterate: Iterate[Control, Value]) -> Any:
        """Return the iterate's certificate, checked without the solver, or raise."""


def policy_iteration(
    steps: Steps[Control, Value],
    control: Control,
    keep: Callable[[Iterate[Control, Value]], None],
    outer: int,
    inner: int = 1,
    target: float = 0.0,
) -> Status:
    """Improve the stabilising `control` `outer` times, and hand each iterate to `keep`."""
    keep(iterate := steps.attenuate(control))
    for _ in range(outer):
        gamma = iterate.gamma
        if gamma <= target:
            return Status.REACHED
        control = inner_loop(steps, control, gamma, iterate.value, inner)[0]
        iterate = steps.attenuate(control)
        if not iterate.gamma < gamma:
            return Status.STALLED
        keep(iterate)
    return Status.FINISHED


def inner_loop(
    steps: InnerSteps[Control, Value], control: Control, gamma: float, value: Value, count: int
) -> tuple[Control, Value]:
    """Evaluate and improve `count` times at one gamma."""
    for _ in range(count):
        value = steps.evaluate(control, gamma, value)
        control = steps.improve(value)
    return control, value
