"""What a guard's certificate proves, and which part of an episode that covers."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hinf_pi.guarding.budget import Bookkeeper
from hinf_pi.guarding.model import SteppedTraffic, places_of_state
from hinf_pi.models.premises import road_facts
from hinf_pi.models.step import StepMaps
from hinf_pi.policy.claim import AT_REST, Claim, down, true_observations, up
from hinf_pi.sampled.claim import last_step
from mixed_traffic_env import Episode
from mixed_traffic_env.support.numerics import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class GuardClaim(Claim):
    """A gain that holds in the env's steps for every controller inside the guard.

    Attributes:
        bend: The head's speed at mid-step may be off the mean of its speeds at both ends by this
            share of w, in the mean square.
        cap: The largest budget; also `max_budget`.
        level, P, M, radius: As in `GuardCertificate`.
    """

    bend: float
    cap: float
    road: SteppedTraffic
    step: StepMaps
    radius: float
    P: Array
    M: Array | None = None
    level: float | None = None

    @classmethod
    def of(
        cls,
        road: SteppedTraffic,
        step: StepMaps,
        gamma: float,
        radius: float,
        bend: float,
        cap: float,
        P: Array,
    ) -> Self:
        """Put a certificate that has passed its check into words."""
        region = f"each human's gap within {radius:g} m of its equilibrium, throughout each step"
        return cls(
            gamma,
            energies={},
            method="the inequality of one step, in exact rational and ball arithmetic",
            bend=bend,
            cap=cap,
            road=road,
            step=step,
            radius=radius,
            P=P,
            **road_facts(road, radius, region),
        )

    @property
    def max_budget(self) -> float:
        """The largest budget."""
        return self.cap

    @property
    def statement(self) -> str:
        """The gain, the model and the region in one sentence."""
        return (
            f"Whichever controller is guarded, the gain in the env's steps is at most "
            f"{up(self.gamma)} for {self.model}; region: {self.region}."
        )

    def value(self, observation: ArrayLike) -> Array:
        """Return V for full observations: what a start from there adds to the bound on the cost."""
        y = np.asarray(observation, float)[..., places_of_state(self.step)]
        return np.asarray(np.sum(y @ self.P * y, axis=-1))

    def commands(self, episode: Episode, given: Array) -> Array:
        """Return what the guard makes of the `given` commands, where no limit acted."""
        held = Bookkeeper(self, episode.config).replay(true_observations(episode), given)
        return np.where(episode.limited[1:, None], given, held)

    def premises_hold(self, episode: Episode) -> NDArray[np.bool_]:
        """Return, for each step, whether the gain is proved from the start to there or beyond.

        It is not after a start away from the equilibrium, where only the cost is bounded.
        """
        start = np.append(episode.state[0], episode.disturbance[0])
        last = self._last_step(episode) if np.abs(start).max() <= AT_REST else 0
        return np.arange(len(episode.reward) - 1) < last

    def steps_covered(self, episode: Episode) -> int:
        """Return the last step up to which the cost is at most V(start) + gamma^2 times w^2."""
        return self._last_step(episode) if self.drove(episode) else 0

    def _last_step(self, episode: Episode) -> int:
        free = ~(episode.filtered | episode.limited)[1:] & (episode.spacing[1:] > 0).all(axis=1)
        bend = self.bend * episode.disturbance[1:]
        return last_step(self.road.sampled, self.radius, episode, free, bend)

    def __str__(self) -> str:
        road = self.road
        head = (
            f"  Head: its speed at mid-step is off the mean of those at both ends by at most "
            f"{down(100 * self.bend)}% of w, in the mean square."
        )
        lines = [
            "Proved: whichever controller is guarded, the gain is at most gamma = "
            f"{up(self.gamma)}.",
            "  Meaning: from the equilibrium, the cost summed over the steps is at most gamma^2 "
            f"times the sum of w^2, where w is {self.disturbance}. Another start adds its V to the "
            f"bound; a stretch that begins later adds V there and the largest budget, "
            f"{up(self.max_budget)}.",
            f"  Model: {self.model}, in {road.integrator} steps of {road.dt:g} s with held "
            "commands and float32 observations and actions.",
            *self.premise_lines(),
            f"  Region: {self.region}.",
            *([head] if self.step.has_bend else []),
            f"  Checked: {self.method}.",
            "Not proved: anything outside the region, or once a limit or the safety filter acts; "
            "they win over the guard. A bound on the gain does not rule out a collision, and "
            "the guard can overrule braking.",
        ]
        return "\n".join(lines)
