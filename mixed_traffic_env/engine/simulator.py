"""A batch of episodes. The single env, the vector envs and `rollout` are all thin covers on it."""

import secrets
from collections.abc import Sequence
from functools import cache
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mixed_traffic_env.engine import driver_code, kernel, physics, threads
from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.sensors import Observations, Sensors, quantiles
from mixed_traffic_env.engine.start import (
    CarRanges,
    Motions,
    Start,
    draw_cars,
    put_start,
    start_cars,
)
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.observations import observation_size
from mixed_traffic_env.road.validation import check_batch
from mixed_traffic_env.support.checks import whole_number
from mixed_traffic_env.support.numerics import Array, Keys, child_keys


class Simulator:
    """`count` envs of one configuration.

    An episode depends only on its env's seed and on how many episodes that env has begun since.

    Args:
        automated: False has humans drive the CAVs' cars; the cost still counts their acceleration.
        traces: A head motion for each env, in place of the configuration's.
        max_steps: Where to truncate episodes that would last longer.
        car_ranges: Where each episode's lag, delay and noise are drawn from, up to the road's own.
        radars_only: Whether to leave out the noise and the delay of what no CAV's radar reads.
    """

    batches: ClassVar[bool] = True  # whether `count` may be above 1, which makes it quick
    our_humans: ClassVar[bool] = True  # whether they are those of certificates and the search
    changes_lanes: ClassVar[bool] = False  # if so, gaps jump and only a CAV's radar is true

    def __init__(
        self,
        config: Config,
        count: int,
        *,
        automated: bool = True,
        traces: Sequence[Trace] | None = None,
        max_steps: int | None = None,
        car_ranges: CarRanges | None = None,
        radars_only: bool = False,
    ) -> None:
        check_batch(config, count)
        self._max_steps, self._car_ranges = max_steps, car_ranges
        self.count, self.n = count, config.n_vehicles
        self.ends_on_collision = not config.ideal
        self._cavs = np.array(config.cavs, dtype=np.int64)
        self.action_shape = (count, len(config.cavs) if automated else 0)
        self.config = config if automated else _with_humans_only(config)
        self._motions = Motions(self.config, count, traces)
        self._noise = config.driver_noise * quantiles(config.driver_noise_shape)
        sensed = config.has_sensor_noise or config.message_delay
        self._sensors = Sensors(config, count, radars_only) if sensed else None
        self._seeds, self._seeded = np.zeros(count, dtype=np.uint64), np.zeros(count, dtype=bool)
        self._episodes = np.zeros(count, dtype=np.uint64)
        self._everyone = np.arange(count)
        self._observation_size, self._output_rows = observation_size(self.n), at.CARS + 3 * self.n
        self._next: list[Any] = []  # keys, cars, lanes, observation and output, by env
        self._ready = np.zeros(count, dtype=bool)
        self._state: at.Blocks | None = None
        self.keys: Keys = self._seeds.copy()
        self._settings = at.pack_settings(
            self.config, self._motions.waves.count, self._motions.forced
        )
        self._model, self._linked = config.driver_model, False
        self._sharing = threads.Sharing()

    @classmethod
    def check(cls, config: Config) -> None:
        """Refuse a setting that this simulator would not apply; the engine applies them all."""

    def extras(self) -> dict[str, Array]:
        """Return what `Episode.extras` holds; only a simulator of single episodes has any."""
        return {}

    def close(self) -> None:
        """Release what the episodes hold."""

    def __getstate__(self) -> dict[str, Any]:
        # Addresses of code, and readings of the clock, hold only in this process.
        return vars(self) | {"_linked": False, "_sharing": threads.Sharing()}

    def seed(self, seeds: Sequence[int | None], only: NDArray[np.bool_] | None = None) -> None:
        """Restart each env's series of episodes, unless its seed is None or `only` omits it."""
        if len(seeds) != self.count:
            raise InputError(f"got {len(seeds)} seeds for {self.count} envs; give one for each")
        for env, seed in enumerate(seeds):
            if seed is None or (only is not None and not only[env]):
                continue
            self._seeds[env], self._episodes[env] = whole_number("seed", seed, 0) % 2**64, 0
            self._seeded[env], self._ready[env] = True, False

    def seed_as(self, other: "Simulator", envs: NDArray[np.intp]) -> None:
        """Make the next episode of `envs` the one that they have just begun in `other`."""
        self._seeds[envs], self._episodes[envs] = other._seeds[envs], other._episodes[envs] - 1
        self._seeded[:], self._ready[envs] = True, False

    def reset(
        self, envs: NDArray[np.intp] | None = None, start: Start | None = None
    ) -> tuple[Observations, Array]:
        """Begin the next episode in `envs` (all), and return their observations and output.

        `start` replaces the gaps, the speeds or both with which it would begin after any warm-up.
        """
        envs = self._everyone if envs is None else envs
        if not self._ready[envs].all():
            # Episodes end at different times. Drawing ahead for every env that has none in store
            # shares the cost of a draw. A head that has a table for each env cannot be drawn ahead.
            self._draw(np.flatnonzero(~self._ready) if self._motions.shared else envs)
        keys, cars, lanes, observation, out = (part[envs] for part in self._next)
        if start is not None:
            put_start(self.config, start, cars)
            observation, rows = self._warm_up(at.Blocks(cars, lanes), 0)
            out = rows.T
        self.keys[envs], self._ready[envs] = keys, False
        self._episodes[envs] += np.uint64(1)
        if self._car_ranges:
            drawn = draw_cars(self.config, self._car_ranges, keys)
            shares = physics.lag_shares(drawn["actuator_lag"], self.config.dt)
            lanes[:, at.LAG_DECAY], lanes[:, at.LAG_MEAN] = shares
            if self._sensors:
                self._sensors.fit(envs, drawn)
        if self._state is None:
            self._state = at.Blocks(cars, lanes)
            self._work = self._scratch(self._state)
        else:
            self._state.put(envs, cars, lanes)
        if self._sensors:
            observation = self._sensors.restart(envs, keys, observation)
        return observation, out.T

    def _draw(self, envs: NDArray[np.intp]) -> None:
        """Put the next episode of `envs` in store."""
        if unseeded := int(np.sum(~self._seeded)):  # only now, so that copies of an env differ
            self._seeds[~self._seeded] = np.frombuffer(secrets.token_bytes(8 * unseeded), np.uint64)
            self._seeded[:] = True
        roots = child_keys(np.zeros(1, np.uint64), self._seeds[envs])
        keys = child_keys(roots, self._episodes[envs])
        lanes = self._motions.start(envs, keys)
        if self._max_steps is not None:
            cut = self._settings["warmup"] + self._max_steps
            lanes[:, at.LAST_STEP] = np.minimum(lanes[:, at.LAST_STEP], cut)
        fresh = at.Blocks(start_cars(self.config, keys, lanes), lanes)
        observation, out = self._warm_up(fresh, int(self._settings["warmup"][0]))
        starts: list[Any] = [keys, *fresh.get(np.arange(len(envs))), observation, out.T]
        if not self._next:
            self._next = starts
        else:
            for store, part in zip(self._next, starts, strict=True):
                store[envs] = part
        self._ready[envs] = True

    def reset_into(
        self, envs: NDArray[np.intp], observation: Observations, out: Array, start: Any = None
    ) -> None:
        """Begin the next episode in `envs`, and overwrite their part of a step's results."""
        if envs.size:
            observation[envs], out[:, envs] = self.reset(envs, start)

    def step(self, actions: Array) -> tuple[Observations, Array, int]:
        """Step every env with `as_actions`' result.

        Returns:
            The observations, the output (see `layout`) and how many episodes ended.
        """
        results = self._run(self._state or self._running(), self._work, actions, 1)
        return (self._sensors.read(results[0]), *results[1:]) if self._sensors else results

    def replay(self, spacing: Array, velocity: Array, drivers: Array) -> Array:
        """Let humans drive the episodes that `reset` began to the longest one's end, at one go.

        Nothing is checked, no collision stops them, and they can be replayed again. Wandering
        drivers keep their mean time gap.

        Args:
            spacing, velocity: Where each env starts, shape (envs, n).
            drivers: Their parameters in the model's order, shape (envs, parameters, n).

        Returns:
            The gaps and the speeds at the end of each step, shape (2, steps, n, envs).
        """
        cars, lanes = self._running().get(self._everyone)
        cars[:, at.GAP], cars[:, at.SPEED] = spacing, velocity
        cars[:, at.PARAMETERS : at.PARAMETERS + drivers.shape[1]] = drivers
        cars[:, at.WANDER] = self._settings["wander_shock"] = 0.0
        steps, idle = self.steps_left(), np.zeros((self.count, 0))
        out = self._run(at.Blocks(cars, lanes), self._work, idle, 1, steps)[1]
        rows = out.reshape(steps, -1, self.count)[:, at.CARS :]
        return rows.reshape(steps, 3, self.n, self.count).swapaxes(0, 1)[:2]

    def steps_left(self) -> int:
        """Return how many steps the longest episode has still to go."""
        return int(self.steps_left_in_each().max())

    def steps_left_in_each(self) -> NDArray[np.intp]:
        """Return how many steps each env's episode has still to go."""
        lanes = self._running().lanes
        left = lanes[:, at.LAST_STEP] - lanes[:, at.STEP]
        return left.ravel()[: self.count].astype(np.intp)

    def terminated(self, out: Array) -> NDArray[np.bool_]:
        """Return, for each env, whether a collision ended its episode in the step of `out`."""
        return (out[at.COLLISION] > 0) & self.ends_on_collision

    def _running(self) -> at.Blocks:
        if self._state is None:
            raise InputError("the env has no episode yet; call reset() first")
        return self._state

    def _scratch(self, state: at.Blocks) -> list[Array]:
        """Return work space for each thread."""
        count = min(threads.thread_count(state.count * self.n), len(state.cars))
        return [np.zeros((physics.WORK_ROWS, (self.n + 1) * state.width)) for _ in range(count)]

    def _warm_up(self, state: at.Blocks, steps: int) -> tuple[Observations, Array]:
        """Let humans drive every car through the warm-up, and observe the result."""
        idle = np.zeros((state.count, 0))
        observation, out, _ = self._run(state, self._scratch(state), idle, steps)
        out[[at.REWARD, at.LIMITED]] = 0.0
        return observation, out

    def _run(
        self, state: at.Blocks, work: list[Array], actions: Array, steps: int, reports: int = 1
    ) -> tuple[Observations, Array, int]:
        observation = np.empty((state.count, self._observation_size), np.float32)
        out = np.empty((reports * self._output_rows, state.count))
        if not self._linked:
            self._link()
        if len(work) > 1:
            ended = self._run_shared(state, work, actions, steps, observation, out)
        else:  # spelled out, since this call is much of a single env's step
            ended = kernel.run(
                self._settings, state.cars, state.lanes, work[0], self._cavs, self._motions.table,
                self._noise, actions, steps, observation, out, 0, len(state.cars),
            )  # fmt: skip
        if ended < 0:
            self._refuse(ended, actions)
        return observation, out, ended

    def _run_shared(self, state: at.Blocks, work: list[Array], *step: Any) -> int:
        def task(thread: int, first: int, end: int) -> int:
            road = self._settings, state.cars, state.lanes, work[thread], self._cavs
            return int(kernel.run(*road, self._motions.table, self._noise, *step, first, end))

        count = min(len(work), threads.thread_count(state.count * self.n))
        ended = self._sharing.run(task, count, len(state.cars))
        return min(ended) if min(ended) < 0 else sum(ended)

    def _link(self) -> None:
        """Tell the kernel where the drivers' compiled code is."""
        self._settings = self._settings.view(_first_equal(self._settings.dtype))
        self._settings["law"] = driver_code.acceleration_address(self._model)
        if self.config.follows_head:
            self._settings["gap_law"] = driver_code.gap_address(self._model)
        self._linked = True

    def _refuse(self, code: int, actions: Array) -> NoReturn:
        if code == kernel.BAD_ACTION:
            env, cav = np.argwhere(~np.isfinite(actions))[0]
            where = f"CAV {self._cavs[cav]}" + (f" in env {env}" if self.count > 1 else "")
            raise InputError(f"the action for {where} is {actions[env, cav]}; give a finite number")
        raise InputError(
            f"the state is no longer finite: driver {self.config.driver!r} returned NaN, or "
            "the ideal model diverged; check the driver and the policy, or lower dt"
        )


@cache
def _first_equal(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Numba knows the record type that it saw first at once, and compares others field by field."""
    return dtype


def as_actions(actions: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return `actions` as a float array of `shape`, or say what is wrong with them."""
    try:
        array = np.array(actions, np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"action={brief(actions)}; give numbers of shape {shape}") from None
    if array.shape != shape:
        raise InputError(
            f"the action has shape {array.shape}; give shape {shape}, with one number for each CAV"
        )
    return array


def _with_humans_only(config: Config) -> Config:
    length = config.circumference if config.road == "ring" and config.cav_gap else None
    ring = {"ring_length": length, "speed": Config.model_fields["speed"].default} if length else {}
    return config.replace(cavs=(), disturbed=config.disturbed_vehicle, **ring)
