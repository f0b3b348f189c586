"""The task as envs. It adds the guard, the messages, the score and the drawn cars to any kind."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

import hinf_pi
from baselines.jam_task.agents import SETUP, Senses, task_road
from baselines.jam_task.score import Score
from mixed_traffic_env import InputError
from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.simulator import Simulator
from mixed_traffic_env.engine.start import OF_THE_CAR, CarRanges, draw_cars
from mixed_traffic_env.envs.interface import Roads
from mixed_traffic_env.envs.single import MixedPlatoonEnv
from mixed_traffic_env.envs.vector import MixedPlatoonVectorEnv
from mixed_traffic_env.errors import brief
from mixed_traffic_env.road.setups import Setup
from mixed_traffic_env.support.numerics import Array

ONE_AGENT = {"n_vehicles": 25, "cavs": (1,)}
_NO_SENSORS = {"message_delay": 0, "sensor_noise": 0, "gap_noise": None, "speed_noise": None}


class _Proposal:
    """The controller inside the guard: it answers with the commands that it was last handed."""

    full_state = True
    commands: Any = None

    def predict(self, observation: Any, **_: Any) -> tuple[Any, None]:
        return self.commands, None


class JamTask(Roads):
    """Comes before an env class among the bases. `MixedJamEnv` describes the result."""

    is_task: ClassVar[bool] = True
    layout: ClassVar[dict[str, Any]] = {}  # the fields that differ from the default set-up's

    def _open(
        self, setup: Setup, fields: dict[str, Any], count: int, render_mode: str | None, **how: Any
    ) -> tuple[Box, Box]:
        fields = dict(fields)
        messages, self._ranges = fields.pop("messages", False), fields.pop("car_ranges", None) or {}
        setup = fields.pop("population", setup)
        if not isinstance(messages, bool):
            raise InputError(f"messages={brief(messages)}; give True or False")
        layout = self.layout if setup is None and not fields.keys() & self.layout else {}
        config = task_road(setup or SETUP, **layout | fields | _worst(self._ranges, fields))
        if config.road != "platoon" or config.ideal:
            raise InputError("the task needs a platoon, with the limits of a real car")
        if messages and len(config.cavs) < 2:
            raise InputError(
                "messages=True needs CAVs ahead; give n_vehicles and cavs, or use "
                "parallel_env('jam-task')"
            )
        named = isinstance(config.observation, str)  # a function may read any car
        how |= {"car_ranges": self._ranges, "radars_only": named}
        _, action_space = super()._open(config, {}, count, render_mode, **how)
        humans = config.replace(**_NO_SENSORS, equilibrium="fixed")
        self._humans = Simulator(humans, count, automated=False)
        self._senses, self._score = Senses(self._adapter, messages), Score(config, count)
        self._memory, self._pays_own = self._senses.start(count), "reward" in fields
        self._proposal, self._guard_state = _Proposal(), None
        self._guard = hinf_pi.guard(self._proposal, config.plain(), trip=True)
        self._starting = np.ones(count, dtype=bool)
        self._seen = np.zeros((count, *self._senses.space.shape), np.float32)
        self._breaches, self._paid = np.zeros((2, count, len(config.cavs)))
        self._overruled = self._breaches > 0
        return self._senses.space, action_space

    def _reconfigure(self, config: Any) -> None:
        raise InputError("cannot change the config of the task's env; make a new env with it")

    def _begin(self, start: Any = None, envs: NDArray[np.intp] | None = None) -> None:
        super()._begin(start, envs)
        envs = np.arange(self._simulator.count) if envs is None else envs
        self._humans.seed_as(self._simulator, envs)
        self._humans.reset(envs, start)
        self._score.restart(envs, self._out, self._simulator.steps_left_in_each()[envs])
        self._drawn = draw_cars(self.config, self._ranges, self._simulator.keys)
        self._starting[envs], fresh = True, self._senses.start(len(envs))
        self._seen[envs] = self._senses.show(self._full[envs], fresh).reshape(len(envs), -1)
        for part, first in zip(self._memory, fresh, strict=True):
            part[envs] = first
        going_on = ~self._starting[:, None]  # new arrays, since an info may hold the old ones
        self._breaches, self._paid = going_on * self._breaches, going_on * self._paid
        self._overruled = going_on & self._overruled

    def _advance(self, actions: Array, given: Any) -> int:
        if not np.isfinite(actions).all():
            raise InputError(f"action={brief(given)}; give finite numbers")
        full = self._last_full()
        self._proposal.commands = self._adapter.command(full, actions)
        commands, state = self._guard.predict(full, self._guard_state, self._starting)
        self._guard_state, self._overruled, self._starting[:] = state, state.acted, False
        self._full, self._out, ended = self._simulator.step(commands.astype(float))
        humans_out = self._humans.step(np.zeros(self._humans.action_shape))[1]
        self._rewards, self._breaches = self._score.pay(self._out, humans_out)
        self._paid = self._rewards
        if not self._pays_own:
            self._out[at.REWARD] = self._rewards.sum(axis=1)
        else:
            self._rewards = self._adapter.pay(self._out) if self._adapter.pay else None
        self._seen = self._senses.show(self._full, self._memory).reshape(len(full), -1)
        return ended

    def _observe(self) -> Any:
        return self._seen.copy()

    def _info(self, out: Array) -> dict[str, Any]:
        own = {
            "cost": self._breaches.sum(axis=1),
            "costs": self._breaches.T,
            "scores": self._paid.T,
            "overruled": self._overruled.T,
            **self._drawn,
        }
        if out.ndim == 1:
            own = {key: x[:, 0] if x.ndim > 1 else x.item() for key, x in own.items()}
        return super()._info(out) | own


class MixedJamEnv(JamTask, MixedPlatoonEnv):
    """Save the fuel of the cars behind you in stop-and-go traffic, with gaps of at most 60 m.

    The road is `i24-measured`, cut to its first CAV and the 24 humans behind it. With more CAVs,
    their observations and actions stand in a row, and the reward is their sum.

    Action
        One float32 in [-1, 1], in m/s^2. It is added to a cruise control with a gap of 6 m + 1.3 s,
        and the trip guard lowers the sum where that would be unsafe or amplify a wave.

    Observation
        =======  ===================================================================
        index    entry, as the late and noisy radar reads it
        =======  ===================================================================
        0        the gap over 20 m
        1        the speed over 20 m/s
        2        the speed ahead less the car's own, over 2 m/s
        3 to 6   with `messages`: the same over 5 m/s, 10, 25, 50 and 100 cars ahead
        7 to 10  with `messages`: 1 for each of those that is heard, and else 0
        =======  ===================================================================

    Reward
        The fuel that the agent's cars save against the same episode with humans alone. An episode's
        rewards sum to the saving in percent, less up to 100 for gaps past the cap.

    Start and end
        The platoon starts steadily behind a new made-up drive, and is truncated after 700 s. A
        collision costs each agent 200, and terminates the episode.

    Info
        That of `MixedPlatoonEnv`, and:

        ====================  ==============================================================
        key                   meaning
        ====================  ==============================================================
        `costs`               for each CAV, how many of these it breaks in the step: the cap,
                              a time gap of 0.85 s, braking of 2 m/s^2 and jerk of 2 m/s^3
        `cost`                their sum, for safe reinforcement learning
        `scores`              each CAV's share of the task's reward
        `overruled`           for each CAV, whether the guard changed its command
        `actuator_lag`, ...   the episode's car: the four keys of `car_ranges`
        ====================  ==============================================================

    Args:
        setup: Another road than the default, whole. `population` is another name for it.
        messages: Whether each CAV hears those ahead, on the pilots' late and lossy link.
        car_ranges: (low, high) for any of `actuator_lag`, `message_delay`, `gap_noise` and
            `speed_noise`. Each episode draws them, and the guard is made for the upper ends.
        fields: Any field of `Config`. A `reward` replaces the task's.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("mixed_traffic_env:MixedJam-v0", car_ranges={"actuator_lag": (0.1, 0.5)})
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape, 0.1 < info["actuator_lag"] < 0.5
        ((3,), True)
    """

    layout: ClassVar[dict[str, Any]] = ONE_AGENT


class MixedJamVectorEnv(JamTask, MixedPlatoonVectorEnv):
    """`num_envs` copies of `MixedJamEnv`, stepped together."""

    layout: ClassVar[dict[str, Any]] = ONE_AGENT


def _worst(ranges: CarRanges, fields: Mapping[str, Any]) -> dict[str, float]:
    """Return the upper end of each range, which is the car that the guard is made for."""
    try:
        ends = {name: (float(low), float(high)) for name, (low, high) in ranges.items()}
        valid = all(name in OF_THE_CAR and 0 <= low <= high for name, (low, high) in ends.items())
    except (TypeError, ValueError, AttributeError):
        valid = False
    if not valid:
        raise InputError(
            f"car_ranges={brief(ranges)}; give (low, high) for any of {', '.join(OF_THE_CAR)}"
        )
    if both := sorted(ends.keys() & fields.keys()):
        raise InputError(f"{both[0]} is given both alone and in car_ranges; leave one out")
    return {name: high for name, (_, high) in ends.items()}
