"""What a sampled certificate proves, and which part of an episode that covers."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hinf_pi.models import idm
from hinf_pi.models.premises import road_facts
from hinf_pi.models.step import BEND
from hinf_pi.models.traffic import Idm
from hinf_pi.policy.claim import AT_REST, Claim, down, true_observations, up
from hinf_pi.sampled.law import SampledLaw
from hinf_pi.sampled.model import SampledTraffic, stage_maps
from mixed_traffic_env import Episode
from mixed_traffic_env.engine.sensors import Sensors
from mixed_traffic_env.support.numerics import Array, child_keys
from mixed_traffic_env.support.words import listed

_READS = {
    "state": "every car's gap and speed, and the speed of the car in front",
    "radar": "for each CAV, only its own gap and speed and the speed of the car ahead",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledClaim(Claim):
    """A gain that holds in the env's steps, with its lag, delays and noise.

    Attributes:
        noise_gain: The bound on the gain from the errors of the readings, in m and m/s, to z.
        road: The model.
        radius: How far each human's gap may be from its equilibrium, in m.
    """

    noise_gain: float
    road: SampledTraffic
    radius: float

    @classmethod
    def of(
        cls, road: SampledTraffic, law: SampledLaw, gamma: float, radius: float, noise_gain: float
    ) -> Self:
        """Put a certificate that has passed its check into words."""
        region = f"each human's gap within {down(radius, 6)} m of its equilibrium"
        speed = radius * idm.SPEED_PER_M
        if any(isinstance(car, Idm) for car in road.vehicles):
            region += (
                f", and its speed within {down(speed, 6)} m/s of the equilibrium and "
                f"{down(radius * idm.CLOSING_PER_M, 6)} m/s of the car ahead's"
            )
        car = {"Timing": listed(road.timing().values()), "Readings": _READS[road.sensors]}
        if law.limits:
            car["Commands"] = f"from -{law.limits[0]:.10g} to {law.limits[1]:.10g} m/s^2"
        facts = road_facts(road, radius, region)
        facts["premises"] |= car
        return cls(
            gamma,
            energies={},
            method="the inequality of one step, in exact rational and ball arithmetic",
            law=law,
            noise_gain=noise_gain,
            road=road,
            radius=radius,
            **facts,
        )

    @property
    def statement(self) -> str:
        """The gains, the model and the region in one sentence."""
        return (
            f"The gain in the env's steps, with its lag and delays, is at most {up(self.gamma)}, "
            f"and from noise {up(self.noise_gain)}, for {self.model}; region: {self.region}."
        )

    def commands(self, episode: Episode, given: Array) -> Array:
        """Return what the law makes of the episode's readings, where no limit acted."""
        own = self.law.replay(self.road.state_of(_readings(episode)))
        return np.where(episode.limited[1:, None], given, own)

    def premises_hold(self, episode: Episode) -> NDArray[np.bool_]:
        """Return, for each step, whether the gain is proved from the start to there or beyond."""
        w = episode.disturbance
        kept = super().premises_hold(episode) & (abs(w[0]) <= AT_REST)
        if self.law.limits and episode.command is not None:
            brake, accel = self.law.limits
            kept &= ((-brake <= episode.command) & (episode.command <= accel)).all(axis=1)
        last = last_step(self.road, self.radius, episode, kept, BEND * np.diff(w))
        return np.arange(len(kept)) < last

    def __str__(self) -> str:
        inside = "  Inside a step: the cost is counted at its end, as the env's reward is, and the "
        inside += "humans must be in the region wherever the integrator reads their law."
        if self.road.stepping.has_bend:
            inside += (
                " The head's speed at mid-step may be off the mean of those at both ends by "
                f"{down(100 * BEND)}% of its change over the step, in the mean square."
            )
        lines = [
            "Proved: in the env's steps the equilibrium is stable, the gain is at most gamma = "
            f"{up(self.gamma)}, and the gain from noise is at most {up(self.noise_gain)}.",
            "  Meaning: from the equilibrium and inside the region, the cost summed over the steps "
            f"is at most gamma^2 times the sum of w^2, plus {up(self.noise_gain)}^2 times that of "
            f"the readings' squared errors in m and m/s. Here w is {self.disturbance}.",
            f"  Model: {self.model}.",
            *self.premise_lines(),
            f"  Region: {self.region}.",
            inside,
            f"  Checked: {self.method}.",
            "Not proved: anything outside the region, or once a limit or a safety filter acts. The "
            "rounding of actions to float32 is left out. A bound on the gain does not rule out a "
            "collision.",
        ]
        return "\n".join(lines)


def last_step(
    road: SampledTraffic, radius: float, episode: Episode, kept: NDArray[np.bool_], bend: Array
) -> int:
    """Return the last step up to which a proof about the env's steps covers an episode.

    Each step so far must be `kept`, and have its stages in the region whatever the drivers' p were.
    The head's bend d must be at most `bend`, in the mean square over those steps.
    """
    # The head's travel is Simpson's rule on its speed, which gives d.
    ends = (episode.head_velocity[1:] + episode.head_velocity[:-1]) / 2
    d = 1.5 * (np.diff(episode.head_position) / road.dt - ends) * road.stepping.has_bend
    front = episode.head_velocity - episode.equilibrium_speed
    applied = episode.acceleration[1:, episode.config.is_cav]
    k = np.column_stack([episode.state[:-1], front[:-1], applied, episode.disturbance[1:], d])
    direct, through, C = stage_maps(road, radius)
    inside = (abs(k @ direct.T) + abs(k @ C.T) @ through.T <= 1).all(axis=1)
    smooth = np.cumsum(d**2 - bend**2 - AT_REST**2) <= 0
    covered = np.flatnonzero(np.logical_and.accumulate(kept & inside) & smooth)
    return int(covered.max(initial=-1)) + 1


def _readings(episode: Episode) -> Array:
    """Return the observation before each step as the policy got it, late and noisy."""
    config, true = episode.config, true_observations(episode)
    if not config.has_sensor_noise:
        late = np.arange(len(true)) - round(config.message_delay / config.dt)
        return np.asarray(true[late.clip(0)])
    sensors, rows = Sensors(config, 1), true.astype(np.float32)[:, None]
    key = child_keys(child_keys(np.zeros(1, np.uint64), episode.seed), 0)  # a seed's first episode
    first = sensors.restart(np.arange(1), key, rows[0])
    return np.vstack([first, *map(sensors.read, rows[1:])], dtype=float)
