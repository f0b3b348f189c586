"""What a trip guard's certificate proves, and how much of an episode that covers."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hinf_pi.policy.claim import RideClaim, down, up
from hinf_pi.trip.model import Radars
from hinf_pi.trip_guard.law import GuardLaw
from hinf_pi.trip_guard.step import FREE_EARNINGS, HALVINGS
from mixed_traffic_env import Episode
from mixed_traffic_env.engine.sensors import largest_error
from mixed_traffic_env.support.numerics import Array

ROW = 20  # the length of the row that the claim gives as an example
ACTION_ROUNDING = 2.0**-22  # twice the share that rounding to a float32 can add to a command
_ROUNDING = 1e-6  # m/s^2 that the env's arithmetic adds to an acceleration


@dataclass(frozen=True, eq=False, kw_only=True)
class TripGuardClaim(RideClaim):
    """The claim of a trip guard. It proves no greatest gap, and holds at any speed."""

    law: GuardLaw

    @classmethod
    def of(
        cls, model: Radars, law: GuardLaw, gamma: float, least_gap: float, rows: bool = True
    ) -> Self:
        """Return the claim of a certificate that has passed its check."""
        car = law.car
        latency = round(car.lag + car.delay + (car.dt / 2 if car.euler else 0), 12)
        # The smoothing's gain from a speed's error to f is greatest when that error alternates.
        noise = gamma * car.speed_error / (law.smoothing - car.dt / 2)
        return cls(
            gamma=gamma,
            model=f"a CAV that holds each command for {car.dt:g} s"
            f"{' (Euler steps are allowed)' if car.euler else ''}, from -{up(car.brake)} to "
            f"{down(car.accel, 6)} m/s^2, with a first-order lag of up to {down(car.lag, 6)} s, "
            f"and that does not reverse. Its radar is up to {down(round(car.delay, 12), 6)} s "
            f"late, and off by up to {down(car.gap_error, 4)} m and {down(car.speed_error, 4)} m/s",
            region="the guard's own bounds on gap and speeds leave room to stop. A start is "
            f"inside if the radar reads a gap of at least {up(law.wall + car.gap_error, 3)} m + "
            f"{up(latency, 4)} s x max(v, v_a) + {up(law.smoothing)} s x v_a + "
            f"v^2 / ({down(2 * car.brake, 6)} m/s^2) - "
            f"min(v, v_a)^2 / ({up(2 * car.hardest_ahead)} m/s^2). Here v is "
            "the CAV's speed with what its last commands will add, v_a is the speed ahead, and "
            "both readings are taken at their worst for the radar's error",
            bounds=np.full(3, math.inf),
            energies={},
            method="in exact rational arithmetic, the inequality of one step for each plan, the "
            "fallback law's limits, and the margins for motion within a step",
            disturbance="the acceleration of the car ahead",
            premises=model.premises(),
            largest_command=max(car.accel, car.brake),
            gaps=(least_gap, math.inf),
            braking=car.hardest_ahead,
            speeding_up=car.accel_ahead,
            noise=noise + ACTION_ROUNDING * car.accel_ahead,
            rows=rows,
            law=law,
        )

    def least_gap(self, speed: ArrayLike, speed_ahead: ArrayLike) -> Array:
        """Return the least reading of the gap that is in the region, at these readings of speeds.

        It is for a start with no command pending.
        """
        law, car = self.law, self.law.car
        own, ahead = np.add(speed, car.speed_error), np.add(speed_ahead, car.speed_error)
        slowest = np.maximum(ahead - 2 * car.speed_error, 0)
        unseen = (car.lag + law.guard_law.constants.euler_lag) * own
        unseen = unseen + car.delay * np.maximum(own, ahead)
        stopping = own**2 / (2 * car.brake) - np.minimum(own, slowest) ** 2 / (2 * self.braking)
        return np.asarray(law.wall + car.gap_error + unseen + law.smoothing * slowest + stopping)

    def sure_gap(self, speed: ArrayLike, speed_ahead: ArrayLike, *, cut_in: bool = False) -> Array:
        """Return the true gap from which a start at these true speeds is inside, for any errors.

        At a `cut_in` the CAV may be speeding up, and may go on until the radar shows the newcomer.
        """
        car = self.law.car
        pending = car.accel * (car.lag + car.delay) if cut_in else 0.0
        own = np.add(speed, car.speed_error + pending)
        slower, faster = (np.add(speed_ahead, sign * car.speed_error) for sign in (-1, 1))
        return np.maximum(self.least_gap(own, slower), self.least_gap(own, faster)) + car.gap_error

    def steady_gaps(self, speed: float) -> tuple[float, float]:
        """Return `sure_gap` with both cars at `speed`, and infinity."""
        return float(self.sure_gap(speed, speed)), math.inf

    def contains(self, states: ArrayLike) -> bool:
        """Return whether a start at each reading of (gap, speed, speed ahead) is in the region."""
        gap, speed, speed_ahead = np.reshape(states, (-1, 3)).T
        return bool(np.all(gap >= self.least_gap(speed, speed_ahead)))

    def storage(self, gap: ArrayLike, speed: ArrayLike, ahead: ArrayLike) -> Array:
        """Return the most that a start in the region, at these true values, adds to the a^2."""
        car, weight = self.law.car, self.law.plans[0].weight
        closing = np.maximum(np.subtract(speed, ahead) + 4 * car.speed_error, 0)
        catching_up = car.accel * np.maximum(np.subtract(ahead, speed), 0)
        return np.asarray(weight * car.brake * closing + catching_up)

    def from_noise(self, time: ArrayLike) -> Array:
        """Return the most that the radar's errors add to the root of the integral of a^2."""
        return np.asarray(self.noise * np.sqrt(np.add(time, self.law.smoothing)))

    @property
    def expected_noise(self) -> float:
        """What stands for `noise` in the bound on the mean of A, for errors such as the env's.

        U is off by this step's error, or by an earlier one less 2 deviations for each step since,
        if the car ahead brakes 2 deviations / dt less than it may. That adds 1% to its mean square.
        """
        return 1.01 * self.noise / largest_error(1.0)

    @property
    def later_start(self) -> tuple[float, float]:
        """The most that a start during a drive adds to the start term, and to W.

        The first is the budget, the lag's own energy, and the storage for the speeds that the model
        cars may differ by. The second is what the smooth car has yet to follow.
        """
        law, car, hardest = self.law, self.law.car, self.speeding_up
        behind = law.smoothing + car.delay  # s by which the smooth car is late
        per_speed = max(law.plans[0].weight * car.brake, car.accel)
        speeds = (behind + car.lag + car.delay) * hardest
        actuator = car.lag * max(car.accel, car.brake) ** 2
        return law.largest_budget + actuator + per_speed * speeds, behind * hardest**2

    def commands(self, episode: Episode, given: Array) -> Array:
        """Return what the guard makes of the `given` commands, on the episode's readings."""
        assert episode.radar is not None
        return self.law.replay(episode.radar, given).commands

    def _command_tolerance(self, given: Array) -> float:
        return 2 * (self.law.car.accel + self.braking) / 2**HALVINGS

    def premises_hold(self, episode: Episode) -> NDArray[np.bool_]:
        """Return, for each step and CAV, whether it is in the region and all is as stated.

        A broken premise may have left the guard's bounds wrong, so no later step counts, until
        the guard starts them again behind another car.
        """
        shape = len(episode.reward) - 1, len(episode.config.cavs)
        if episode.radar is None or episode.command is None:
            return np.zeros(shape, bool)
        replay = self.law.replay(episode.radar, episode.command)
        covered = replay.inside.copy()
        late = round(episode.config.message_delay / episode.config.dt)
        for cav, vehicle in enumerate(episode.config.cavs):
            harsh, lost = self._motion_ahead(episode, vehicle - 1)
            starts = np.flatnonzero(replay.new_car[:, cav]).tolist()
            for first, last in zip(starts, [*starts[1:], shape[0]], strict=True):
                shown = max(first - late, 0)  # the step that the first reading is from
                behind = np.cumsum(lost[shown:last])
                strayed = behind - np.minimum.accumulate(np.minimum(behind, 0)) > self.law.drift / 2
                broken = harsh[shown:last] | strayed | episode.filtered[shown + 1 : last + 1]
                covered[first:last, cav] &= ~np.logical_or.accumulate(broken)[first - shown :]
        return covered

    def _motion_ahead(self, episode: Episode, index: int) -> tuple[NDArray[np.bool_], Array]:
        """Return, for each step, whether the car ahead was too harsh, and by how much the gap grew
        less than held accelerations would have it grow."""
        ahead, dt = episode.velocity_ahead[:, index], self.law.car.dt
        w, opening = np.diff(ahead) / dt, ahead - episode.velocity[:, index]
        harsh = (w < -self.braking - _ROUNDING) | (w > self.speeding_up + _ROUNDING)
        euler = episode.config.integrator == "euler"
        mean = opening[:-1] if euler else (opening[:-1] + opening[1:]) / 2
        return harsh, mean * dt - np.diff(episode.spacing[:, index])

    @property
    def _promise(self) -> str:
        return (
            f"the gap stays at {down(self.gaps[0])} m or more with no safety filter, and the gain "
            f"from the acceleration ahead to the CAV's is at most {up(self.gamma)}"
        )

    @property
    def _ahead(self) -> str:
        return (
            f"drives forwards at any speed, brakes at up to {down(self.braking)} m/s^2 and speeds "
            f"up at up to {down(self.speeding_up)} m/s^2"
        )

    @property
    def statement(self) -> str:
        """The premises, the gap and the gain."""
        return (
            f"Whichever controller is guarded, while the car ahead {self._ahead}, from a start in "
            f"the region {self._promise}. The radar's errors add at most {up(self.noise, 2)} m/s^2 "
            "to the CAV's rms acceleration."
        )

    def __str__(self) -> str:
        lines = [
            f"Proved, for each CAV and whichever controller is guarded: {self._promise}.",
            *self._gain_lines(),
            f"  The car ahead: any motion that {self._ahead}. It holds its acceleration over each "
            f"step, or falls at most {down(self.law.drift / 2, 2)} m behind such a motion.",
            f"  Rows: {self._rows}.",
            f"  Model: {self.model}. A lag that is shorter and a radar that is better are covered, "
            "if the lag and the delay are constant. A larger error of a speed is not, and one that "
            "lasts adds up. The drive begins with no command pending.",
            *self.premise_lines(),
            *self._region_lines(),
            f"  Checked: {self.method}.",
            "  By construction, and not checked here: that the guard's bounds on the speeds and "
            "the room allow for the lag, the delay and the radar's errors; and the noise terms.",
            "Not proved: a greatest gap, any saving, anything after a jump that is too small to be "
            "noticed, or anything outside the region. There the guard brakes as much as the motion "
            "of the car ahead calls for, and drops back.",
        ]
        return "\n".join(lines)

    def _gain_lines(self) -> list[str]:
        law, car, (start, ahead) = self.law, self.law.car, self.later_start
        deviation = car.speed_error / largest_error(1.0)
        noise = (
            "  Noise: the second term is what the radar's errors add at their worst, "
            f"{up(self.noise, 2)} m/s^2 rms. It shrinks in proportion to the error of the speeds."
        )
        if (braking := self.braking - 2 * deviation / car.dt) > 0:
            noise += (
                f" For the means of A and W it is {up(self.expected_noise, 2)}, if those errors "
                f"are normal with a deviation of up to {down(deviation)} m/s and cut off at their "
                f"bound, and the car ahead brakes at up to {down(braking)} m/s^2."
            )
        return [
            "  Meaning: both hold at all times after a start in the region. With A and W the "
            "integrals of the squared accelerations of the CAV and of the car ahead up to a time "
            f"t, A <= ({up(self.gamma)} sqrt(W) + {up(self.noise, 2)} "
            f"sqrt(t + {up(law.smoothing)}))^2 + start.",
            noise,
            f"  Start: it adds at most {up(law.plans[0].weight * car.brake, 3)} for each m/s by "
            f"which the CAV may be faster than the car ahead, or {up(car.accel)} for each by which "
            f"it is slower. A later start adds at most {up(start, 3)} more, for the budget, the "
            f"actuator and the model cars. Behind the same car it also adds {up(ahead, 3)} to W.",
        ]

    @property
    def _rows(self) -> str:
        if not self.rows:
            return (
                "not proved, as with so noisy a radar a guarded CAV can fall further behind; "
                "design the guard again"
            )
        gap = "a guarded CAV moves in that way, so the gap is proved for a row of any length"
        if self.gamma == 1:
            return f"{gap}. The row is string stable, apart from each CAV's noise and start"
        return (
            f"{gap}. The gain over n CAVs is at most gamma^n, with each one's noise on top. That "
            f"is {up(self.gamma**ROW, 4)} for {ROW}, so it is not string stability"
        )

    def _region_lines(self) -> list[str]:
        car = self.law.car
        steady = [f"{up(float(self.least_gap(v, v)), 3)} m at {v} m/s" for v in (0, 15, 30)]
        cut_ins = [
            f"{up(float(self.sure_gap(25, v, cut_in=True)), 3)} m at {v} m/s" for v in (25, 20, 10)
        ]
        gap_jump = 4 * car.gap_error + 2 * (self.speeding_up + self.braking) * car.dt**2
        gap_jump += 6 * car.speed_error * car.dt
        speed_jump = 4 * car.speed_error + self.speeding_up * car.dt
        return [
            f"  Region: {self.region}. At equal speeds that is {', '.join(steady)}. At 30 m/s, a "
            f"true gap of {up(float(self.sure_gap(30, 30)), 3)} m is inside for any errors.",
            f"  Cut-ins: the guard notices a jump of {up(gap_jump, 2)} m beyond two steps' change "
            f"of the gap, or of {up(speed_jump, 2)} m/s in the speed ahead. The claim then starts "
            "again if the newcomer is in the region, and the jump adds nothing to the budget. For "
            f"a CAV at 25 m/s, whatever it is doing, that is sure from {', '.join(cut_ins)}. A "
            f"free road adds {FREE_EARNINGS:g} to the budget each second.",
        ]
