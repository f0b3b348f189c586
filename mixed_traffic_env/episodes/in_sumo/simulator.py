"""One episode in which SUMO moves the cars.

SUMO's IDM drives the humans, and SUMO integrates every position. The engine still draws the
episode, passes the CAVs' commands through the limits, the filter and the lag, and works out the
observation and the reward from SUMO's state.
"""

import tempfile
from collections import deque
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine import physics
from mixed_traffic_env.engine.sensors import Observations
from mixed_traffic_env.engine.simulator import Simulator
from mixed_traffic_env.engine.start import Start, draw_parameters
from mixed_traffic_env.episodes.in_sumo import scene
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.drivers import DRIVERS
from mixed_traffic_env.road.observations import HEAD_ERROR, SPEED_ERRORS
from mixed_traffic_env.support.numerics import Array, child_keys

SHIFT = 20.0  # s by which the second lane's head drives the same speeds later
WISHES_PER_KM = 0.5  # how often a human wants the other lane; Knoop et al. (2012) count as many
PATIENCE = 20.0  # s for which such a wish lasts
# SUMO's lane change modes. The second is its default, but that nobody brakes to fulfil a wish:
# SUMO does that so hard that humans burn a sixth more, which any CAV would then seem to save.
_KEEP_LANE, _CHOOSE_LANE = 0, 1877


class OneLane(Simulator):
    """The platoon in SUMO. In its arrays the heads come first, and then the followers."""

    batches: ClassVar[bool] = False  # libsumo holds one simulation in a process
    our_humans: ClassVar[bool] = False
    lanes: ClassVar[int] = 1
    _sumo: Any = None

    @classmethod
    def check(cls, config: Config) -> None:
        scene.check(config, cls.lanes)

    def reset(
        self, envs: NDArray[np.intp] | None = None, start: Start | None = None
    ) -> tuple[Observations, Array]:
        super().reset(envs, start)
        self._cars, self._lane = self._running().cars[0], self._running().lanes[0, :, 0]
        heads, n = self.lanes, self.n
        lengths = np.r_[np.zeros(heads), self._cars[at.GAP] + self.config.vehicle_length]
        for lane in range(heads):
            lengths[lane::heads] = np.cumsum(lengths[lane::heads])
        self._origin = lengths.max() + self.config.vehicle_length
        self._names = [str(car) for car in range(heads + n)]
        self._steered = [*range(heads), *(cav - 1 + heads for cav in self.config.cavs)]
        self._humans = np.setdiff1d(np.arange(heads + n), self._steered)
        self._drivers = {
            name: row[0] for name, row in draw_parameters(self.config, self.keys).items()
        }
        self._launch(self._origin - lengths)
        self._speed = np.r_[np.full(heads, self._lane[at.MOTION]), self._cars[at.SPEED]]
        for name, speed in zip(self._names, self._speed.tolist(), strict=True):
            self._sumo.vehicle.setPreviousSpeed(name, speed)
        self._fuel, self._ahead = np.zeros(n), np.arange(n)
        observation, out = self._observe(np.zeros(n))
        out[at.REWARD] = 0.0
        if self._sensors:
            observation = self._sensors.restart(self._everyone, self.keys, observation)
        return observation, out

    def step(self, actions: Array) -> tuple[Observations, Array, int]:
        heads, vehicle, config = self.lanes, self._sumo.vehicle, self.config
        stream = self._cars[at.STREAM].astype(np.uint64)
        speeding = self._steer_speeding_humans()
        beyond_idm = self._beyond_idm()
        self._run(self._running(), self._work, actions, 1)
        wanted = [*self._head_speeds(), *self._cars[at.SPEED].tolist()]
        for car in self._steered:
            vehicle.setSpeed(self._names[car], wanted[car])
        self._sumo.simulationStep()
        for name in speeding:
            vehicle.setSpeed(name, -1)  # hands the car back to SUMO
        self._fuel += self._read(vehicle.getFuelConsumption)[heads:] * (config.dt / 1000)  # of mg/s
        before, self._speed = self._speed, self._read(vehicle.getSpeed)
        self._disturb_humans(before, stream, beyond_idm)
        observation, out = self._observe((self._speed - before)[heads:] / config.dt)
        if self._sensors:
            observation = self._sensors.read(observation)
        return observation, out, int(out.item(at.COLLISION) or out.item(at.TRUNCATED))

    def extras(self) -> dict[str, Array]:
        return {"sumo_fuel_g": self._fuel}

    def close(self) -> None:
        if self._sumo is not None:
            self._sumo.close()
            self._sumo = None

    def _launch(self, places: Array) -> None:
        with redirect_stdout(None):  # its remark on pyarrow concerns outputs that are not used
            import libsumo

        if libsumo.simulation.isLoaded():
            raise InputError("this process already runs a SUMO simulation; call libsumo.close()")
        with tempfile.TemporaryDirectory() as folder:
            options = scene.write(Path(folder), self.config, self._drivers, places, self.lanes)
            try:
                libsumo.start(["sumo", *options, "--seed", str(int(self.keys[0]) % 2**31)])
                self._sumo = libsumo
                libsumo.simulationStep()  # puts the cars on the road
            except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
                raise InputError(f"SUMO refused the scene ({error}); check driver_params") from None
        for name in self._names:
            libsumo.vehicle.setSpeedMode(name, 0)  # a speed that we set is taken as it is
            libsumo.vehicle.setLaneChangeMode(name, _KEEP_LANE)

    def _head_speeds(self) -> list[float]:
        """Return each head's speed at the end of the step that the engine has just taken."""
        return [self._lane[at.MOTION]]

    def _steer_speeding_humans(self) -> list[str]:
        """Let SUMO's IDM alone slow the humans above their v0, and return their names.

        SUMO takes v0 as a hard limit too, and would brake them down to it at once.
        """
        vehicle, humans, names = self._sumo.vehicle, self._humans, []
        for car in humans[self._speed[humans] > self._drivers["v0"][humans - self.lanes]]:
            name, follower = self._names[car], car - self.lanes
            gap = self._cars[at.GAP, follower] - self._drivers["s0"][follower]
            speed, speed_ahead = self._speed[car], self._speed[self._ahead[follower]]
            wanted = vehicle.getFollowSpeed(name, speed, gap, speed_ahead, self.config.max_brake)
            vehicle.setSpeed(name, max(wanted, speed - self.config.dt * self.config.max_brake, 0))
            names.append(name)
        return names

    def _read(self, getter: Any) -> Array:
        return np.fromiter(map(getter, self._names), float, len(self._names))

    def _beyond_idm(self) -> Array:
        """Return the acceleration that each wandering driver adds to a plain IDM's."""
        if not (wandering := self.config.driver_model.wandering):
            return np.zeros(self.n)
        radar = self._cars[at.GAP], self._speed[self.lanes :], self._speed[self._ahead]
        own = list(self._drivers.values())
        plain = [self._drivers[name] for name in DRIVERS["idm"].defaults]
        law, idm = np.vectorize(wandering), np.vectorize(DRIVERS["idm"].acceleration)
        return np.asarray(law(*radar, self._cars[at.WANDER], *own) - idm(*radar, *plain))

    def _disturb_humans(self, before: Array, stream: NDArray[np.uint64], more: Array) -> None:
        """Give the humans the engine's noise, `more` and the limits; SUMO's IDM has none."""
        config, humans = self.config, self._humans
        bits = child_keys(np.zeros(1, np.uint64), stream) >> np.uint64(64 - at.NOISE_BITS)
        speed = self._speed[humans] + config.dt * (self._noise[bits] + more)[humans - self.lanes]
        slowest = np.maximum(before[humans] - config.dt * config.max_brake, 0)
        speed = speed.clip(slowest, before[humans] + config.dt * config.max_accel)
        changed = speed != self._speed[humans]
        self._speed[humans], put = speed, self._sumo.vehicle.setPreviousSpeed
        for car, value in zip(humans[changed].tolist(), speed[changed].tolist(), strict=True):
            put(self._names[car], value)

    def _leaders(self, position: Array) -> NDArray[np.intp]:
        """Return the car ahead of each follower."""
        return np.arange(self.n)

    def _observe(self, acceleration: Array) -> tuple[Observations, Array]:
        """Put SUMO's state into the engine, and let it report."""
        config, heads = self.config, self.lanes
        position = self._read(self._sumo.vehicle.getLanePosition) - self._origin
        ahead = position[self._leaders(position)]
        self._cars[at.GAP] = ahead - position[heads:] - config.vehicle_length
        self._cars[at.SPEED], self._lane[at.ODOMETER] = self._speed[heads:], position[0]
        self._work[0][physics.ACCELERATION, : self.n] = acceleration
        room = min(acceleration.min() + config.max_brake, config.max_accel - acceleration.max())
        self._work[0][physics.LIMITED, 0] = room < 1e-6 or not self._speed[heads:].all()
        return self._run(self._running(), self._work, np.zeros(self.action_shape), 0)[:2]


class TwoLanes(OneLane):
    """The cars dealt in turn to two lanes, in which only humans change lanes.

    The second lane's head drives as the first one did `SHIFT` seconds earlier, so each wave comes
    to one lane before the other. Humans change to gain speed, and now and then at random, as real
    ones do for an exit. SUMO decides whether there is room.
    """

    lanes: ClassVar[int] = 2
    changes_lanes: ClassVar[bool] = True

    def reset(
        self, envs: NDArray[np.intp] | None = None, start: Start | None = None
    ) -> tuple[Observations, Array]:
        self._side: Array = np.arange(self.n + 2.0) % 2
        self._cut_ins, self._lane_changes = np.zeros(self.n), np.zeros(self.n)
        self._past_a_head = np.ones(self.n + 2, dtype=bool)  # all start held in lane
        self._rows: dict[str, list[Array]] = {"position": [], "velocity_ahead": []}
        first = super().reset(envs, start)
        self._to_repeat = deque([self._speed[1]] * round(SHIFT / self.config.dt))
        self._random = np.random.default_rng(self.keys[0])
        return first

    def step(self, actions: Array) -> tuple[Observations, Array, int]:
        humans = self._humans
        chance = WISHES_PER_KM * self._speed[humans] * self.config.dt / 1000
        wishing = (self._random.random(len(humans)) < chance) & ~self._past_a_head[humans]
        for car in humans[wishing]:
            self._sumo.vehicle.changeLane(self._names[car], 1 - int(self._side[car]), PATIENCE)
        return super().step(actions)

    def extras(self) -> dict[str, Array]:
        recorded = {name: np.array(rows) for name, rows in self._rows.items()}
        counts = {"cut_ins": self._cut_ins, "lane_changes": self._lane_changes}
        return super().extras() | recorded | counts

    def _head_speeds(self) -> list[float]:
        self._to_repeat.append(self._lane[at.MOTION])
        return [self._lane[at.MOTION], self._to_repeat.popleft()]

    def _keep_behind_heads(self, position: Array) -> None:
        """Hold a human who has passed the other lane's head in lane: that lane looks empty."""
        past, humans = position > position[:2].min(), self._humans
        for car in humans[past[humans] != self._past_a_head[humans]]:
            mode = _KEEP_LANE if past[car] else _CHOOSE_LANE
            self._sumo.vehicle.setLaneChangeMode(self._names[car], mode)
            self._sumo.vehicle.changeLane(self._names[car], int(self._side[car]), 0)  # ends a wish
        self._past_a_head = past

    def _leaders(self, position: Array) -> NDArray[np.intp]:
        side = self._read(self._sumo.vehicle.getLaneIndex)
        order, ahead = np.lexsort((-position, side)), np.empty(len(side), np.intp)
        ahead[order] = np.roll(order, 1)
        moved, ahead = side != self._side, ahead[2:]
        self._cut_ins += moved[ahead] & ~moved[2:]
        self._lane_changes += moved[2:]
        self._side, self._ahead = side, ahead
        self._keep_behind_heads(position)
        self._rows["position"].append(position[2:])
        self._rows["velocity_ahead"].append(self._speed[ahead])
        return ahead

    def _observe(self, acceleration: Array) -> tuple[Observations, Array]:
        """Show each CAV, and its filter, the real car ahead in the place of the one numbered so."""
        observation, out = super()._observe(acceleration)
        cavs = np.array(self.config.cavs, np.intp) - 1
        speeds = np.r_[self._lane[at.MOTION], self._cars[at.SPEED]]
        speeds[cavs] = self._speed[self._ahead[cavs]]
        self._lane[at.MOTION], self._cars[at.SPEED] = speeds[0], speeds[1:]
        errors = speeds - self._lane[at.V_STAR]
        observation[HEAD_ERROR], observation[SPEED_ERRORS] = errors[0], errors[1:]
        return observation, out
