"""Whole drives in one compiled loop that records nothing, on the engine's own physics."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from baselines.aims.practice import with_cars
from mixed_traffic_env import Config, Trace
from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.engine import driver_code, physics
from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.sensors import error_index, quantiles
from mixed_traffic_env.engine.start import SENSOR_STREAM, Motions, start_cars
from mixed_traffic_env.onboard.composition import NO_GUARD, unguarded
from mixed_traffic_env.road.controller import BaseController
from mixed_traffic_env.road.link import NO_LINK, Link, Schedule, receive
from mixed_traffic_env.road.observations import (
    GAP_ERRORS,
    HEAD_ERROR,
    SPEED_ERRORS,
    Radar,
    observation_size,
)
from mixed_traffic_env.road.ride import shortfall
from mixed_traffic_env.support.compiling import disk_cached
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array, child_keys, copy, inlined, mix

# What is tallied for each CAV: its last acceleration, and then the fields of `Tally`.
_LAST, _LARGEST, _SHORT, _BRAKING, _JERK, _FIRST_SPEED, _SWAY = range(7)


class Tally(NamedTuple):
    """What drives came to. The first three have a number for each drive, the rest for each CAV."""

    energy: Array  # of the cars from the first CAV back
    distance: Array  # m, of those cars in all
    smallest_gap: Array  # m, of any car
    largest_gap: Array  # m, from when the gap is first within the cap, or else at the end
    shortfall: Array  # m, the most by which a gap was too short
    braking: Array  # m/s^2
    jerk: Array  # m/s^3, root mean square
    sway: Array  # m/s, the root mean square of the speed less that after the first step


class _State(NamedTuple):
    """One block of the engine (see its `layout`), with the radars and the tallies."""

    settings: Any
    cars: Array
    lanes: Array
    work: Array
    cavs: Any
    table: Array
    driver_noise: Array
    radar_noise: Array  # equally likely errors, in a row for each of a radar's three readings
    streams: Any  # (drives, CAVs, 3)
    readings: Array  # (steps of delay + 1, drives, CAVs, 3), used in turn
    link: Schedule
    sent: Array  # (drives, CAVs)
    messages: Array
    law_memory: Array  # (drives, CAVs, size)
    guard_memory: Array
    actions: Array  # (drives, CAVs)
    energy: Array  # like a row of cars
    smallest_gap: Array
    rides: Array  # (drives, CAVs, 7)
    chance: Any  # for each step that is to be recorded, the drivers' noise and their z
    max_gap: float


class Drives:
    """The episodes that `rollout(road, policy, seeds, heads)` runs, for heads of one length.

    The road is a platoon without a warm-up. Unlike in `rollout`, a collision ends no episode.
    """

    def __init__(
        self,
        road: Config,
        seeds: Sequence[int],
        heads: Sequence[Trace] | None,
        link: Link = NO_LINK,
    ) -> None:
        self.road, self.seeds, self.heads, self.link = road, list(seeds), heads, link
        roots = child_keys(np.zeros(1, np.uint64), np.array(seeds, np.uint64))
        self._keys, self._motions = child_keys(roots, 0), Motions(road, len(seeds), heads)
        self._lanes = self._motions.start(np.arange(len(seeds)), self._keys)
        self.cars, self.table = start_cars(road, self._keys, self._lanes), self._motions.table
        self.steps = int(self._lanes[:, at.LAST_STEP].max())
        self._settings = at.pack_settings(road, 0, False)
        self._settings["law"] = driver_code.acceleration_address(road.driver_model)
        self._settings["follows"] = False  # v* changes nothing but the observation's origin
        self._rate = ENERGY_MODELS[road.energy].rate
        # The places of a radar's three readings in the full observation choose their noise.
        places = Radar(road).places.T
        self._streams = child_keys(child_keys(self._keys, SENSOR_STREAM)[:, None, None], places)
        deviations = road.noise_of_gap, road.noise_of_speed, road.noise_of_speed
        self._errors = np.outer(deviations, quantiles("normal"))

    @property
    def humans(self) -> Tally:
        """What the drives come to if humans drive every car."""
        return self._humans_alone[0]

    @property
    def chance(self) -> Array:
        """The drivers' noise and their z, by step, these two and car; only for a single drive."""
        return self._humans_alone[1]

    @property
    def radar_errors(self) -> Array:
        """The errors of the first drive's readings, by step, reading and CAV."""
        streams = self._streams[0].T + np.arange(self.steps, dtype=np.uint64)[:, None, None]
        return self._errors[np.arange(3)[:, None], error_index(streams)]

    @cached_property
    def _humans_alone(self) -> tuple[Tally, Array]:
        alone = Drives(self.road.replace(cavs=()), self.seeds, self.heads)
        state = alone._start(_HELD, NO_GUARD, np.inf)
        if len(self.seeds) == 1:
            shape = self.steps, 2, self.road.n_vehicles
            state = state._replace(chance=np.zeros(shape, np.float32))
        _loop(_held, unguarded, self._rate)(state, self.steps, 0, 0)
        return alone._tally(state, self.road.cavs[0] - 1), state.chance

    @cached_property
    def lone(self) -> Config:
        """The same road with one CAV alone."""
        return with_cars(self.road, 1, [1])

    def run(self, law: CompiledLaw, guard: CompiledLaw | None, max_gap: float) -> Tally:
        """Let a law drive every CAV, behind a guard if one is given."""
        guard = guard or NO_GUARD
        state = self._start(law, guard, max_gap)
        _loop(law.step, guard.step, self._rate)(state, self.steps, law.constants, guard.constants)
        return self._tally(state, self.road.cavs[0] - 1)

    def run_radar(self, policy: BaseController, max_gap: float, copies: int) -> list[Tally]:
        """Let a controller in Python drive, which is made for the road `lone`.

        It gets one row for each copy of the drives, each drive and each CAV, in that order.
        """
        state = self._start(_HELD, NO_GUARD, max_gap, copies)
        loop, depth = _loop(_held, unguarded, self._rate), len(state.readings)
        origin = policy.radar.desired_gap(np.zeros(1))
        observation, memory = np.zeros((state.actions.size, observation_size(1))), None
        loop(state, 0, 0, 0)
        for step in range(self.steps):
            seen = state.readings[max(step - depth + 1, 0) % depth].reshape(-1, 3)
            observation[GAP_ERRORS] = seen[:, :1] - origin  # v* stays 0
            observation[SPEED_ERRORS], observation[HEAD_ERROR] = seen[:, 1:2], seen[:, 2]
            memory = policy.start(observation) if memory is None else memory
            state.law_memory.flat[:] = policy.acceleration(observation, memory)
            loop(state, 1, 0, 0)
        parts = (np.split(part, copies) for part in self._tally(state, self.road.cavs[0] - 1))
        return [Tally(*own) for own in zip(*parts, strict=True)]

    def _start(
        self, law: CompiledLaw, guard: CompiledLaw, max_gap: float, copies: int = 1
    ) -> _State:
        road, drives = self.road, np.tile(np.arange(len(self.seeds)), copies)
        cavs, width = np.array(road.cavs, np.int64), len(drives)
        return _State(
            self._settings,
            cars=self.cars[drives].transpose(1, 2, 0).reshape(self.cars.shape[1], -1).copy(),
            lanes=self._lanes[drives].T.copy(),
            work=np.zeros((physics.WORK_ROWS, (road.n_vehicles + 1) * width)),
            cavs=cavs,
            table=self.table,
            driver_noise=road.driver_noise * quantiles(road.driver_noise_shape),
            radar_noise=self._errors,
            streams=self._streams[drives],
            readings=np.zeros((round(road.message_delay / road.dt) + 1, width, len(cavs), 3)),
            link=self.link.schedule(road),
            sent=np.zeros((width, len(cavs))),
            messages=np.zeros(self.link.channels),
            law_memory=np.zeros((width, len(cavs), law.memory_size)),
            guard_memory=np.zeros((width, len(cavs), guard.memory_size)),
            actions=np.zeros((width, len(cavs))),
            energy=np.zeros(road.n_vehicles * width),
            smallest_gap=np.full(road.n_vehicles * width, np.inf),
            rides=np.zeros((width, len(cavs), 7)),
            chance=np.zeros((0, 0, 0), np.float32),
            max_gap=float(max_gap),
        )

    def _tally(self, state: _State, first: int) -> Tally:
        shape, dt, rides = (self.road.n_vehicles, -1), self.road.dt, state.rides
        gaps, speeds = (state.cars[row].reshape(shape) for row in (at.GAP, at.SPEED))
        copies = gaps.shape[1] // len(self.seeds)
        first_gaps, first_speeds = (np.tile(self.cars[:, r].T, copies) for r in (at.GAP, at.SPEED))
        held = ENERGY_MODELS[self.road.energy].kinetic * (speeds**2 - first_speeds**2)
        distances = state.lanes[at.ODOMETER] - np.cumsum(gaps - first_gaps, axis=0)
        return Tally(
            energy=(state.energy.reshape(shape) * dt - held)[first:].sum(axis=0),
            distance=distances[first:].sum(axis=0),
            smallest_gap=state.smallest_gap.reshape(shape).min(axis=0),
            largest_gap=np.maximum(rides[..., _LARGEST], gaps[state.cavs - 1].T),
            shortfall=rides[..., _SHORT],
            braking=rides[..., _BRAKING],
            jerk=np.sqrt(rides[..., _JERK] / max(self.steps - 1, 1)) / dt,
            sway=np.sqrt(rides[..., _SWAY] / self.steps),
        )


@inlined
def _sense(state: _State) -> None:
    """Store each radar's noisy reading of this step."""
    gap, speed, lanes = state.cars[at.GAP], state.cars[at.SPEED], state.lanes
    step, width = int(lanes[at.STEP, 0]), lanes.shape[1]
    readings = state.readings[step % len(state.readings)]
    for e in range(width):
        for c in range(len(state.cavs)):
            j = (state.cavs[c] - 1) * width + e
            true = gap[j], speed[j], speed[j - width] if j >= width else lanes[at.MOTION, e]
            for k in range(3):
                error = state.radar_noise[k, error_index(state.streams[e, c, k] + np.uint64(step))]
                readings[e, c, k] = true[k] + error


@inlined
def _tally_rides(state: _State) -> None:
    step, width = int(state.lanes[at.STEP, 0]), state.lanes.shape[1]
    for e in range(width):
        for c in range(len(state.cavs)):
            j, ride = (state.cavs[c] - 1) * width + e, state.rides[e, c]
            gap, speed = state.cars[at.GAP, j], state.cars[at.SPEED, j]
            acceleration = state.work[physics.ACCELERATION, j]
            if gap <= state.max_gap or ride[_LARGEST] > 0:
                ride[_LARGEST] = max(ride[_LARGEST], gap)
            ride[_SHORT] = max(ride[_SHORT], shortfall(gap, speed))
            ride[_BRAKING] = max(ride[_BRAKING], -acceleration)
            if step > 1:
                ride[_JERK] += (acceleration - ride[_LAST]) ** 2
            else:
                ride[_FIRST_SPEED] = speed
            ride[_SWAY] += (speed - ride[_FIRST_SPEED]) ** 2
            ride[_LAST] = acceleration


@inlined
def _held(
    constants: Any, memory: Array, gap: float, speed: float, speed_ahead: float, messages: Array
) -> float:
    """The law of a controller in Python, which leaves its command in the memory."""
    return memory[0]


_HELD = CompiledLaw(_held, 0, 1)


@cache
def _loop(law: Callable[..., float], guard: Callable[..., float], rate: Any) -> Callable[..., Any]:
    """Compile the loop for these three functions."""
    inlined(rate)

    def loop(state: _State, steps: int, law_constants: Any, guard_constants: Any) -> None:
        s, cars, work, link = state.settings[0], state.cars, state.work, state.link
        gap, speed, acceleration = cars[at.GAP], cars[at.SPEED], work[physics.ACCELERATION]
        energy, smallest_gap, half_step = state.energy, state.smallest_gap, s.dt / 2
        actions, sent, messages = state.actions, state.sent, state.messages
        if state.lanes[at.STEP, 0] == 0:
            _sense(state)
        for _ in range(steps):
            step, depth = int(state.lanes[at.STEP, 0]), len(state.readings)
            seen = state.readings[max(step - depth + 1, 0) % depth]
            for e in range(len(actions)):
                for c in range(len(state.cavs)):
                    radar = seen[e, c, 0], seen[e, c, 1], seen[e, c, 2]
                    if step % link.period == 0:
                        sent[e, c] = radar[1]
                    receive(link, step, c, sent[e], messages)
                    actions[e, c] = law(law_constants, state.law_memory[e, c], *radar, messages)
                    command = guard(
                        guard_constants, state.guard_memory[e, c], actions[e, c], *radar
                    )
                    actions[e, c] = command / s.action_scale
            given = actions, state.cavs, state.table, state.driver_noise
            physics.advance(s, cars, state.lanes, work, *given)
            if step < len(state.chance):
                copy(work[physics.PUSH, : len(gap)], state.chance[step, 0])
                copy(cars[at.WANDER], state.chance[step, 1])
            for j in range(len(gap)):
                energy[j] += rate(speed[j] - half_step * acceleration[j], acceleration[j])
            for j in range(len(gap)):
                smallest_gap[j] = min(smallest_gap[j], gap[j])
            _tally_rides(state)
            _sense(state)

    packages = {
        one.__module__.rpartition(".")[0]
        for one in (law, guard, rate, mix, receive, physics.advance)
    }
    return disk_cached(loop, packages, error_model="numpy", _nrt=False)
