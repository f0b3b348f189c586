"""The first state of an episode, drawn from its key or given."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.physics import lag_shares
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.fields import LEAST_START_GAP
from mixed_traffic_env.road.heads import Waves
from mixed_traffic_env.road.validation import count_steps
from mixed_traffic_env.support import memory
from mixed_traffic_env.support.numerics import Array, Keys, child_keys, uniform

# An episode's independent random streams. Each is the same whoever drives the CAVs.
HEAD_STREAM, DRIVER_STREAM, NOISE_STREAM, SENSOR_STREAM, WANDER_STREAM, CAR_STREAM = range(6)

Start = Mapping[str, Any] | Sequence[Mapping[str, Any]]
CarRanges = Mapping[str, tuple[float, float]]
OF_THE_CAR = ("actuator_lag", "message_delay", "gap_noise", "speed_noise")
_START_ROWS = {"spacing": at.GAP, "velocity": at.SPEED}


class Motions:
    """The head's motion in each env: a table of speeds at half steps, and sines on top of it."""

    def __init__(self, config: Config, count: int, traces: Sequence[Trace] | None) -> None:
        self._config, self._traces = config, traces
        self._scenario = config.scenario
        self.shared = traces is None and not self._scenario.seeded
        self.forced = self.shared and self._scenario.forced
        self.waves = Waves()
        self.table = np.full((1 if self.shared else count, 1), config.equilibrium_speed)
        if self.shared:
            motion = self._scenario.motion(0, config.equilibrium_speed, config.head_options)
            self._steps = self._tabulate(0, motion)
            if isinstance(motion, Waves):
                self.waves = motion

    def start(self, envs: NDArray[np.intp], keys: Keys) -> Array:
        """Draw new motions for `envs`, and return their rows of `lanes`."""
        config, keys = self._config, child_keys(keys, HEAD_STREAM)
        lanes = np.zeros((len(envs), at.LANE_ROWS))
        if self.shared:
            lanes[:, at.LAST_STEP], lanes[:, at.MOTION] = self._steps, self.table[0, 0]
        else:
            for lane, env, key in zip(lanes, envs.tolist(), keys.tolist(), strict=True):
                lane[at.LAST_STEP] = self._tabulate(env, self._motion(env, key))
            lanes[:, at.TABLE_ROW], lanes[:, at.MOTION] = envs, self.table[envs, 0]
        lanes[:, at.LAST_STEP] += count_steps(config.warmup, config.dt)
        if count := self.waves.count:
            amplitudes, frequencies = self.waves.draw(keys)
            lanes[:, at.AMPLITUDES : at.AMPLITUDES + count] = amplitudes
            lanes[:, at.FREQUENCIES : at.FREQUENCIES + count] = frequencies
        return lanes

    def _motion(self, env: int, key: int) -> Trace | Waves:
        if self._traces is not None:
            return self._traces[env]
        return self._scenario.motion(key, self._config.equilibrium_speed, self._config.head_options)

    def _tabulate(self, row: int, motion: Trace | Waves) -> int:
        """Write a trace into the table, where its last speed holds on; return the steps to take."""
        dt = self._config.dt
        steps = max(count_steps(self._config.duration or motion.duration, dt), 1)
        if isinstance(motion, Trace):
            if (missing := 2 * steps + 1 - self.table.shape[1]) > 0:
                if not memory.fits(size := 8.0 * len(self.table) * (2 * steps + 1)):
                    raise InputError(
                        f"the heads' motions would take {size / 1e9:.1f} GB, more memory than is "
                        "free; use fewer envs or a shorter duration, or raise dt"
                    )
                self.table = np.pad(self.table, ((0, 0), (0, missing)), mode="edge")
            times = np.arange(self.table.shape[1]) * (dt / 2)
            self.table[row] = np.interp(times, motion.time, motion.speed)
        return steps


def draw_parameters(config: Config, keys: Keys) -> dict[str, Array]:
    """Return each driver parameter with shape (episodes, n). CAVs keep the nominal values."""
    shape = (len(keys), config.n_vehicles)
    parameters = {name: np.broadcast_to(value, shape) for name, value in config.parameters.items()}
    if config.random_drivers:
        streams = child_keys(keys, DRIVER_STREAM)
        for name, bounds in config.parameter_bounds.items():
            low, high = bounds.T
            numbers = uniform(child_keys(streams, list(parameters).index(name)), shape[1])
            drawn = low + (high - low) * numbers
            parameters[name] = np.where(config.is_cav, parameters[name], drawn)
    return parameters


def start_cars(config: Config, keys: Keys, lanes: Array) -> Array:
    """Return the rows of `cars` for episodes in equilibrium, and set v* and the lag in `lanes`."""
    nominal, drawn = config.parameters, draw_parameters(config, keys)
    first_speed = lanes[:, at.MOTION]
    v_star = first_speed if config.follows_head else np.full(len(keys), config.equilibrium_speed)
    if config.road == "ring":
        first_speed = v_star = config.uniform_flow_speed(drawn) if config.random_drivers else v_star
    lanes[:, at.V_STAR] = v_star
    lanes[:, at.LAG_DECAY], lanes[:, at.LAG_MEAN] = lag_shares(config.actuator_lag, config.dt)

    memory = round(config.reaction_delay / config.dt)
    rows = at.PARAMETERS + 2 * len(nominal) + (memory + 1 if memory else 0)
    cars = np.zeros((len(keys), rows, config.n_vehicles))
    cars[:, at.GAP] = config.equilibrium_gaps(first_speed, drawn)
    if config.cav_start == "human":
        human_gaps = config.driver_model.gaps(first_speed[:, None], nominal)
        cars[:, at.GAP, config.is_cav] = np.maximum(human_gaps, LEAST_START_GAP)[:, config.is_cav]
    cars[:, at.SPEED] = first_speed[:, None]
    cars[:, at.TRUE_GAP] = config.equilibrium_gaps(v_star, drawn)
    cars[:, at.ASSUMED_GAP] = (
        cars[:, at.TRUE_GAP] if config.known_gaps else config.equilibrium_gaps(v_star)
    )
    if config.has_driver_chance:  # each car starts at a random place of one long stream
        places = uniform(child_keys(keys, NOISE_STREAM), config.n_vehicles)
        cars[:, at.STREAM] = np.floor(places * 2.0**52)
    if config.driver_model.wandering:  # a normal z, by Box and Muller
        numbers = uniform(child_keys(keys, WANDER_STREAM), 2 * config.n_vehicles)
        size, angle = numbers[:, 0::2], numbers[:, 1::2]
        cars[:, at.WANDER] = np.sqrt(-2 * np.log1p(-size)) * np.cos(2 * np.pi * angle)
    cars[:, at.CRUISE] = config.has_cruise & ~config.is_cav
    for row, values in enumerate([*drawn.values(), *nominal.values()], start=at.PARAMETERS):
        cars[:, row] = values
    return cars


def draw_cars(config: Config, ranges: CarRanges, keys: Keys) -> dict[str, Array]:
    """Return each episode's lag, delay and noise: the road's own, or uniform within `ranges`."""
    own = config.actuator_lag, config.message_delay, config.noise_of_gap, config.noise_of_speed
    shares, cars = uniform(child_keys(keys, CAR_STREAM), len(own)).T, {}
    for name, value, share in zip(OF_THE_CAR, own, shares, strict=True):
        low, high = ranges.get(name, (value, value))
        cars[name] = low + share * (high - low)
    cars["message_delay"] = config.dt * np.round(cars["message_delay"] / config.dt)
    return cars


def put_start(config: Config, start: Start, cars: Array) -> None:
    """Write a user's gaps and speeds into `cars`: one state for all episodes, or one for each."""
    count, _, n = cars.shape
    if isinstance(start, list | tuple) and len(start) == count:
        for env, state in enumerate(start):
            put_start(config, state, cars[env : env + 1])
        return
    if not isinstance(start, Mapping) or set(start) - set(_START_ROWS):
        remedy = f"give a dictionary of 'spacing' and 'velocity', or a list of {count} of them"
        raise InputError(f"start={brief(start)}; {remedy}")
    for name, values in start.items():
        try:
            cars[:, _START_ROWS[name]] = np.asarray(values, float)
        except (TypeError, ValueError):
            shapes = f"{n} numbers, one for each vehicle"
            if count > 1:
                shapes += f", or {count} such rows"
            raise InputError(f"{name}={brief(values)}; give {shapes}") from None
        given, gaps = cars[:, _START_ROWS[name]], name == "spacing"
        if not np.all((given < at.OBSERVATION_BOUND) & (given > 0 if gaps else given >= 0)):
            remedy = "gaps above 0 m" if gaps else "speeds from 0 m/s up"
            raise InputError(f"{name}={brief(values)}; give absolute {remedy}, below 1e6")
        if gaps and config.road == "ring":
            room = config.circumference - n * config.vehicle_length
            if not np.allclose(given.sum(axis=1), room):
                raise InputError(
                    f"spacing={brief(values)}; this ring's gaps must sum to {room:g} m"
                )


def split_start(config: Config, start: Start | None, count: int) -> list[Start | None]:
    """Return the state of each of `count` episodes apart."""
    if start is None:
        return [None] * count
    cars = np.full((count, len(_START_ROWS), config.n_vehicles), np.nan)
    put_start(config, start, cars)
    return [
        {name: own[row] for name, row in _START_ROWS.items() if not np.isnan(own[row, 0])}
        for own in cars
    ]
