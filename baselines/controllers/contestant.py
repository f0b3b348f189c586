"""What enters a comparison: a policy with its label, its cost and its claims."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Cost:
    """What it took to make a controller, whether now or in the run that was cached.

    Attributes:
        seconds: CPU time of learning, training or tuning.
        steps: Simulated env steps.
        budget: The same in words, for a report.
    """

    seconds: float = 0.0
    steps: int = 0
    budget: str = "none"


UNKNOWN_COST = Cost(budget="not recorded")


@dataclass(frozen=True)
class Contestant:
    """One policy, ready for `rollout`.

    Attributes:
        label: The controller's name. The training seeds of one algorithm share it.
        policy: An object with Stable-Baselines3's `predict`, or None for human drivers.
        training_seed: The seed of an RL run.
        cost: The cost of training or tuning.
        gamma: The certified L2 gain, on the road that the policy was learned for.
        settings: The tuned parameters, as plain data.
        notes: Sentences that a reader of the results needs.
    """

    label: str
    policy: Any
    training_seed: int | None = None
    cost: Cost = Cost()
    gamma: float | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def human(self) -> bool:
        """Whether humans drive the CAVs' cars."""
        return self.policy is None or bool(getattr(self.policy, "is_human", False))


Maker = Callable[[], list[Contestant]]  # does the slow part of building, after all quick checks


@dataclass(frozen=True)
class Terms:
    """What a comparison sets for all controllers alike, beyond the road. `compare` has each."""

    max_gap: float | None = None
    gap_curve: tuple[float, ...] = ()
    guard_gamma: float | None = None
    simulator: str = "engine"


DEFAULT_TERMS = Terms()
