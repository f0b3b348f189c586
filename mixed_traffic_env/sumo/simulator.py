"""One episode in which SUMO moves the cars.

SUMO's IDM drives the humans, and SUMO integrates every position. The engine still draws the
episode, passes the CAVs' commands through the limits, the filter and the lag, and works out the
observation and the reward from SUMO's state.
"""

import tempfile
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
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.observations import HEAD_ERROR, SPEED_ERRORS
from mixed_traffic_env.sumo import scene
from mixed_traffic_env.support.numerics import Array, child_keys


class OneLane(Simulator):
    """The platoon in SUMO. In its arrays the heads come first, and then the followers."""

    batches: ClassVar[bool] = False  # libsumo holds one simulation in a process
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
        self._launch(self._origin - lengths)
        self._speed = np.r_[np.full(heads, self._lane[at.MOTION]), self._cars[at.SPEED]]
        for name, speed in zip(self._names, self._speed.tolist(), strict=True):
            self._sumo.vehicle.setPreviousSpeed(name, speed)
        self._fuel = np.zeros(n)
        observation, out = self._observe(np.zeros(n))
        out[at.REWARD] = 0.0
        if self._sensors:
            observation = self._sensors.restart(self._everyone, self.keys, observation)
        return observation, out

    def step(self, actions: Array) -> tuple[Observations, Array, int]:
        heads, vehicle, config = self.lanes, self._sumo.vehicle, self.config
        stream = self._cars[at.STREAM].astype(np.uint64)
        self._run(self._running(), self._work, actions, 1)
        wanted = np.r_[np.full(heads, self._lane[at.MOTION]), self._cars[at.SPEED]].tolist()
        for car in self._steered:
            vehicle.setSpeed(self._names[car], wanted[car])
        self._sumo.simulationStep()
        self._fuel += self._read(vehicle.getFuelConsumption)[heads:] * (config.dt / 1000)  # of mg/s
        before, self._speed = self._speed, self._read(vehicle.getSpeed)
        self._disturb_humans(before, stream)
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
        drivers = {name: row[0] for name, row in draw_parameters(self.config, self.keys).items()}
        with tempfile.TemporaryDirectory() as folder:
            options = scene.write(Path(folder), self.config, drivers, places, self.lanes)
            try:
                libsumo.start(["sumo", *options, "--seed", str(int(self.keys[0]) % 2**31)])
                self._sumo = libsumo
                libsumo.simulationStep()  # puts the cars on the road
            except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
                raise InputError(f"SUMO refused the scene ({error}); check driver_params") from None
        for car in self._steered:
            libsumo.vehicle.setSpeedMode(self._names[car], 0)
            libsumo.vehicle.setLaneChangeMode(self._names[car], 0)

    def _read(self, getter: Any) -> Array:
        return np.fromiter(map(getter, self._names), float, len(self._names))

    def _disturb_humans(self, before: Array, stream: NDArray[np.uint64]) -> None:
        """Give the humans the engine's noise and its limits; SUMO's IDM has no noise."""
        config, humans = self.config, self._humans
        bits = child_keys(np.zeros(1, np.uint64), stream) >> np.uint64(64 - at.NOISE_BITS)
        speed = self._speed[humans] + config.dt * self._noise[bits[humans - self.lanes]]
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
    """The cars dealt in turn to two lanes, behind two heads abreast. Only humans change lanes."""

    lanes: ClassVar[int] = 2
    radar_only: ClassVar[bool] = True

    def reset(
        self, envs: NDArray[np.intp] | None = None, start: Start | None = None
    ) -> tuple[Observations, Array]:
        self._side: Array = np.arange(self.n + 2.0) % 2
        self._ahead = np.arange(self.n)
        self._cut_ins = np.zeros(self.n)
        self._rows: dict[str, list[Array]] = {"position": [], "velocity_ahead": []}
        return super().reset(envs, start)

    def extras(self) -> dict[str, Array]:
        recorded = {name: np.array(rows) for name, rows in self._rows.items()}
        return super().extras() | recorded | {"cut_ins": self._cut_ins}

    def _leaders(self, position: Array) -> NDArray[np.intp]:
        side = self._read(self._sumo.vehicle.getLaneIndex)
        order, ahead = np.lexsort((-position, side)), np.empty(len(side), np.intp)
        ahead[order] = np.roll(order, 1)
        moved, ahead = side != self._side, ahead[2:]
        self._cut_ins += moved[ahead] & ~moved[2:]
        self._side, self._ahead = side, ahead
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
