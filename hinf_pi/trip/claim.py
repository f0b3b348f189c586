"""What a trip policy's certificate proves, and how much of an episode that covers."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hinf_pi.policy.claim import RideClaim, down, up
from hinf_pi.trip.kernel import OBEYED, ROUNDING
from hinf_pi.trip.law import TripLaw
from mixed_traffic_env import Episode
from mixed_traffic_env.support.numerics import Array

FOLLOWED = 0.01  # m, by which a step's gap may differ from the model's


@dataclass(frozen=True, eq=False, kw_only=True)
class TripClaim(RideClaim):
    """The claim of a trip policy. Behind a car within its bounds, the CAV stays in the region.

    Attributes:
        harshest: Behind a car within this acceleration, either way, the gaps and the gain hold
            for as long as the CAV is in the region.
    """

    top_speed: float = field()
    harshest: float
    law: TripLaw = field()

    @classmethod
    def of(
        cls, law: TripLaw, gamma: float, gaps: tuple[float, float], braking: float, rising: float
    ) -> Self:
        """Return the claim of a certificate that has passed its check."""
        c = law.corridor
        euler = " (Euler steps)" if c.euler else ""
        return cls(
            gamma=gamma,
            model=f"a CAV that holds each command for {c.dt:g} s{euler}, with "
            "no lag, delay or sensor noise, behind any driver",
            region=f"a corridor of gaps from {c.standstill:g} m + {c.headway:.4g} s x speed to "
            f"{c.width:.4g} m above that, where the fallback law asks for no more than "
            f"{c.accel:g} m/s^2 of acceleration or {c.brake:g} of braking",
            bounds=np.array([gaps[1], c.top_speed, c.top_speed]),
            energies={},
            method="polynomial inequalities, by Bernstein coefficients in exact arithmetic",
            disturbance="the acceleration of the car ahead",
            largest_command=max(c.accel, c.brake),
            gaps=gaps,
            top_speed=c.top_speed,
            braking=braking,
            speeding_up=rising,
            harshest=max(c.accel, c.brake),
            law=law,
        )

    def steady_gaps(self, speed: float) -> tuple[float, float]:
        """Return the corridor's walls, with both cars at `speed`."""
        lower = -self.law.corridor.place(0, speed, speed)
        return lower, lower + self.law.corridor.width

    def storage(self, gap: ArrayLike, speed: ArrayLike, ahead: ArrayLike) -> Array:
        """Return V: what a start in this state may add to the integral of a^2."""
        return self.law.central(gap, speed, ahead)[1]

    def contains(self, states: ArrayLike) -> bool:
        """Return whether every (gap, speed, speed ahead) in `states` is inside the region."""
        return bool(self._in_region(*np.reshape(states, (-1, 3)).T).all())

    def covered(self, episode: Episode, *, strict: bool = False) -> NDArray[np.bool_]:
        """Return `premises_hold`, or False throughout if another driver drove the episode."""
        return self.premises_hold(episode, strict=strict) & self.drove(episode)

    def commands(self, episode: Episode, given: Array) -> Array:
        """Return the law's commands for what the radars read."""
        return np.asarray(self.law.replay(episode.radar, given))

    def _command_tolerance(self, given: Array) -> float:
        return OBEYED

    def premises_hold(self, episode: Episode, *, strict: bool = False) -> NDArray[np.bool_]:
        """Return, for each step and CAV, whether the proof's premises hold.

        The step starts and ends in the region, the car ahead stays and keeps within `harshest`, and
        the CAV reads the truth and gets its command. The claim holds on each unbroken stretch of
        such steps. With `strict`, that car must keep within `braking` and `speeding_up`.
        """
        c, cavs = self.law.corridor, episode.config.is_cav
        gap, speed = episode.spacing[:, cavs], episode.velocity[:, cavs]
        ahead = episode.velocity_ahead[:, cavs]
        a, w = np.diff([speed, ahead], axis=1) / c.dt
        if episode.radar is None or episode.command is None:
            return np.zeros(a.shape, bool)
        moved = np.diff(c.place(gap, speed, ahead), axis=0)
        inside = self._in_region(gap, speed, ahead)
        low, high = (self.braking, self.speeding_up) if strict else (self.harshest, self.harshest)
        kept = inside[:-1] & inside[1:] & (w >= -low - 1e-9) & (w <= high + 1e-9)
        kept &= np.abs(moved - ((ahead - speed)[:-1] - c.headway * a) * c.dt) <= FOLLOWED
        misread = np.abs(episode.radar - np.stack([gap, speed, ahead], axis=-1)[:-1]).max(axis=-1)
        return np.asarray(kept & (misread <= ROUNDING) & (np.abs(a - episode.command) <= OBEYED))

    def _in_region(self, gap: Any, speed: Any, ahead: Any) -> NDArray[np.bool_]:
        c, (command, _) = self.law.corridor, self.law.central(gap, speed, ahead)
        place = c.place(gap, speed, ahead)
        inside = (place >= -ROUNDING) & (place <= c.width + ROUNDING)
        inside &= (np.minimum(speed, ahead) >= 0) & (np.maximum(speed, ahead) <= c.top_speed + 1e-5)
        return np.asarray(inside & (command >= -c.brake - OBEYED) & (command <= c.accel + OBEYED))

    @property
    def _ahead(self) -> str:
        return (
            f"drives at 0 to {self.top_speed:g} m/s, brakes at up to {down(self.braking)} m/s^2 "
            f"and speeds up at up to {down(self.speeding_up)} m/s^2"
        )

    @property
    def _promise(self) -> str:
        return (
            f"stays between {down(self.gaps[0])} and {up(self.gaps[1], 4)} m, and the gain from "
            f"that car's acceleration to the CAV's is at most {up(self.gamma)}"
        )

    @property
    def _harsher(self) -> str:
        return (
            f"Both bounds also hold behind a car that changes speed at up to "
            f"{self.harshest:g} m/s^2, for as long as the CAV stays in the region."
        )

    @property
    def statement(self) -> str:
        """The premises, the gaps and the gain."""
        start = f"While the car ahead {self._ahead}, a gap that starts in the region"
        return f"{start} {self._promise}. {self._harsher}"

    def __str__(self) -> str:
        return "\n".join(
            [
                f"Proved, for each CAV: its gap to the car ahead {self._promise}.",
                "  Meaning: from any state in the region, the CAV stays in it and within its "
                "limits. From equal speeds, the integral of its a^2 is at all times at most "
                "gamma^2 times that of the car ahead. Another start adds the value function, and "
                f"a start in mid-trip adds the budget too, at most {self.law.largest_budget:g}.",
                f"  The car ahead: any motion that {self._ahead}, and holds its acceleration "
                f"over each step. {self._harsher}",
                f"  Model: {self.model}. The gaps and the gain both hold for these held commands.",
                *self.premise_lines(),
                f"  Region: {self.region}.",
                f"  Checked: {self.method}.",
                "Not proved: any saving, or anything outside the region, as after a close cut-in. "
                "A CAV may be harsher than the car ahead is assumed to be, so the claim does not "
                "chain along a row of CAVs; and a gain above 1 is not string stability.",
            ]
        )
