"""What a checked certificate proves, as numbers and in plain words."""

import decimal
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mixed_traffic_env import Episode
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.observations import STATE
from mixed_traffic_env.support.numerics import Array

_KEEPS = {
    "region": "inside the region",
    "gaps": "inside the region, with every gap positive",
    "limits": "inside the region, with no acceleration limit, emergency stop or standstill",
}
AT_REST = 1e-9  # m and m/s: what rounding leaves of x = 0


class CertificateError(InputError):
    """A policy has no certificate, or one that does not hold."""


@dataclass(frozen=True, eq=False)
class Claim:
    """The statement that a certificate proves. `str` gives it in plain words.

    Attributes:
        gamma: The bound on the L2 gain from w to z, starting at the equilibrium.
        model: The system, in words.
        region: The states that are covered, in words.
        bounds: The region, as a bound on each `|x_i|`; infinite where there is none.
        energies: The largest integral of w^2 that is proved to keep x in the "region", and with
            that to keep the "gaps" positive, or every car within its "limits".
        method: How the proof was checked.
        head_bound: "limits" also needs `|w|` to be at most this, where w reaches a human directly.
        disturbance: What w is.
        small_signal: A lower gamma that holds for the linearised loop, if one is proved.
        premises: All else that the claim depends on, in words, each under a label.
        box: Each state's (low, high), where the region is lopsided and `bounds` lies inside it.
        largest_command: The m/s^2 up to which a command must reach the car unclipped.
        law: The law that it is about.
        ride: Whether gamma is the gain from the acceleration of the car ahead to the CAV's.
    """

    ride: ClassVar[bool] = False

    gamma: float
    model: str
    region: str
    bounds: Array
    energies: Mapping[str, float]
    method: str
    head_bound: float = math.inf
    disturbance: str = "the disturbance"
    small_signal: float | None = None
    premises: Mapping[str, str] = field(default_factory=dict)
    box: Array | None = None
    largest_command: float = 0.0
    law: Any = field(default=None, repr=False)

    @property
    def cost_gamma(self) -> float:
        """The bound on the gain from the disturbance to the road's cost, or NaN."""
        return math.nan if self.ride else self.gamma

    @property
    def ride_gamma(self) -> float:
        """The bound on the gain from the acceleration of the car ahead to the CAV's, or NaN."""
        return self.gamma if self.ride else math.nan

    @property
    def statement(self) -> str:
        """The gain, the model and the region in one sentence."""
        return f"The gain is at most {up(self.gamma)} for {self.model}; region: {self.region}."

    def contains(self, states: ArrayLike) -> bool:
        """Return whether every state, on the last axis of `states`, is inside the region."""
        return bool(self._inside(states).all())

    def _inside(self, states: ArrayLike) -> Array:
        low, high = (-self.bounds, self.bounds) if self.box is None else self.box.T
        x = np.asarray(states, float)
        return np.asarray((low <= x) & (x <= high))

    def coverage(self, episode: Episode) -> float:
        """Return the share of the episode's planned steps that the claim covers for every CAV."""
        covered = self.covered(episode)
        steps = covered.reshape(len(covered), -1).all(axis=1)
        return float(steps.sum() / max(episode.planned_steps, len(covered)))

    def covered(self, episode: Episode) -> NDArray[np.bool_]:
        """Return `premises_hold`, or False throughout if another driver drove the episode."""
        return self.premises_hold(episode) & self.drove(episode)

    def drove(self, episode: Episode) -> bool:
        """Return whether every command of the episode is one that the certified policy gives."""
        if episode.command is None:  # humans drove
            return False
        error = np.abs(self.commands(episode, episode.command) - episode.command)
        return bool(error.max() <= self._command_tolerance(episode.command))

    def commands(self, episode: Episode, given: Array) -> Array:
        """Return the policy's m/s^2 for each step and CAV, in an episode with the `given` ones.

        A guard returns what it makes of those. A step in which a limit acted is not judged here:
        its command may have been clipped, and it ends the claim anyway.
        """
        own = self.law(true_observations(episode)[STATE])
        return np.where(episode.limited[1:, None], given, own)

    def _command_tolerance(self, given: Array) -> float:
        """The m/s^2 that the rounding of observations and actions to float32 can explain."""
        return 1e-5 * float(np.abs(given).max()) + AT_REST

    def premises_hold(self, episode: Episode) -> NDArray[np.bool_]:
        """Return, for each step, whether the state has kept to the region and nothing has acted.

        The gain is about a start at the equilibrium, so with any other start no step counts.
        """
        x = episode.state
        kept = self._inside(x).all(axis=1) & (episode.spacing > 0).all(axis=1)
        kept &= ~(episode.filtered | episode.limited)
        kept[0] &= np.abs(x[0]).max() <= AT_REST
        kept[-1] &= not episode.collision
        return np.logical_and.accumulate(kept)[1:]

    def premise_lines(self) -> list[str]:
        """Return a line of `str` for each premise."""
        return [f"  {label}: {words}." for label, words in self.premises.items()]

    def __str__(self) -> str:
        lines = [
            f"Proved: the equilibrium is stable, and the gain is at most gamma = {up(self.gamma)}.",
            "  Meaning: from the equilibrium and inside the region, whatever w does, the integral "
            f"of the cost is at most gamma^2 times that of w^2. Here w is {self.disturbance}.",
            f"  Model: {self.model}.",
            *self.premise_lines(),
            f"  Region: {self.region}.",
        ]
        if self.small_signal is not None:
            lines.append(f"  Small waves (the linearised loop): at most {up(self.small_signal)}.")
        lines.append(
            "  Disturbance energy (the integral of w^2 dt: w = 2 for 10 s is 40) that is sure to "
            "keep the state"
        )
        for name, energy in self.energies.items():
            amount = "any" if energy == math.inf else f"up to {down(energy)}"
            if name == "limits" and self.head_bound < math.inf:
                amount += f", while |w| <= {down(self.head_bound)}"
            lines.append(f"    {_KEEPS[name]}: {amount}")
        lines.append(f"  Checked: {self.method}.")
        lines.append(
            "Not proved: anything outside the region, or once a limit or a safety filter acts. The "
            "proof is for continuous feedback, not for commands that are held over a step; "
            "the sampled design proves those."
        )
        return "\n".join(lines)


@dataclass(frozen=True, eq=False, kw_only=True)
class RideClaim(Claim, ABC):
    """A claim about each CAV and the car ahead of it, with all that a search needs to test it.

    Attributes:
        gamma: The bound on the L2 gain from the acceleration of the car ahead to the CAV's.
        gaps: The least and the greatest gap, in m.
        braking, speeding_up, top_speed: The bounds on the car ahead.
        noise: The most that the radar's errors add to the CAV's rms acceleration, in m/s^2; 0 if
            the claim is about an exact radar.
        rows: Whether such a CAV is a car ahead that the claim covers.
    """

    ride: ClassVar[bool] = True

    gaps: tuple[float, float]
    braking: float
    speeding_up: float
    top_speed: float = math.inf
    noise: float = 0.0
    rows: bool = False

    @abstractmethod
    def steady_gaps(self, speed: float) -> tuple[float, float]:
        """Return the true gaps between which a start is covered, with both cars at `speed`."""

    @abstractmethod
    def storage(self, gap: ArrayLike, speed: ArrayLike, ahead: ArrayLike) -> Array:
        """Return the most that a start in this state adds to the integral of a^2."""

    def from_noise(self, time: ArrayLike) -> Array:
        """Return the most that the radar's errors add to the root of the integral of a^2."""
        return np.asarray(self.noise * np.sqrt(time))


def true_observations(episode: Episode) -> Array:
    """Return the full observation before each step, in float32 but with no noise or delay."""
    v_star = episode.equilibrium_speed
    rows = np.column_stack([episode.state, episode.head_velocity - v_star, v_star])
    return rows[:-1].astype(np.float32).astype(float)


def up(number: float, digits: int = 6) -> str:
    """Print an upper bound so that it stays one."""
    return _rounded(number, digits, decimal.ROUND_CEILING)


def down(number: float, digits: int = 3) -> str:
    """Print a lower bound so that it stays one."""
    return _rounded(number, digits, decimal.ROUND_FLOOR)


def _rounded(number: float, digits: int, rounding: str) -> str:
    context = decimal.Context(prec=digits, rounding=rounding)
    return f"{float(context.create_decimal(repr(float(number)))):.{digits + 3}g}"
