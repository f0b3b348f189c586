"""The Gymnasium environments."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.sensors import Observations
from mixed_traffic_env.engine.simulator import as_actions
from mixed_traffic_env.envs import specs
from mixed_traffic_env.envs.adapter import Adapter
from mixed_traffic_env.envs.interface import Roads, seed_from, start_of
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.setups import Setup
from mixed_traffic_env.road.validation import episode_steps


class MixedPlatoonEnv(Roads, gym.Env[Observations, Any]):
    """Automated cars (CAVs) among human drivers, in one lane behind a head vehicle.

    The head is vehicle 0 and vehicles 1 to n follow it. By default n = 3 and vehicle 1 is a CAV.

    **For reinforcement learning**, use `gym.make("MixedPlatoon-v0", setup="rl")`. It has a safety
    filter, scaled observations, an action that is added to a car-following law, and a small
    collision penalty. The defaults below are the control problem in its own units, where an
    untrained network crashes or parks the car.

    Action
        One float32 in [-1, 1] for each CAV, held over the step. It asks for an acceleration of
        `action * 5` m/s^2 (`config.action_scale`), which is then limited to [-5, 2] m/s^2.
        With `action="residual"`, it adds `action * 0.4` m/s^2 to a law that follows the car ahead.

    Observation
        `observation=` chooses another view than this one: `"scaled"`, `"radar"`, `"scaled-radar"`
        or a function.

        ======  =========================================  ====
        index   entry                                      unit
        ======  =========================================  ====
        2i - 2  vehicle i's gap minus its equilibrium gap  m
        2i - 1  vehicle i's speed minus v*                 m/s
        2n      the head's speed minus v*                  m/s
        2n + 1  the equilibrium speed v*                   m/s
        ======  =========================================  ====

    Reward
        `-(x'Qx + u'Ru) dt`, where x is the true state at the step's end (the first 2n entries
        above) and u the CAVs' applied accelerations. A collision also costs an upper bound on what
        driving on could have cost, unless `collision_penalty` is given. `reward=` chooses another:
        `"energy"` or a function.

    Start and end
        The platoon starts in equilibrium at the head's first speed, or from the `spacing` and
        `velocity` in the options of `reset`. The episode is terminated when a gap reaches 0 (except
        on the `ideal` model), and truncated when the head's scenario or `duration` ends.

    Info
        =====================  ===================================================
        key                    meaning
        =====================  ===================================================
        `spacing`, `velocity`  n gaps in m and n speeds in m/s, at the step's end
        `acceleration`         n accelerations in m/s^2, the mean over the step
        `head_velocity`        m/s
        `collision`            whether a gap is 0 or less
        `filtered`             whether the safety filter changed a command
        `limited`              whether a limit or an emergency stop acted on a car
        =====================  ===================================================

    Args:
        arguments: The keywords below as one dictionary, as RLlib passes them.
        setup: A set-up's name, a TOML file or a `Config`.
        render_mode: "rgb_array" or "human".
        fields: Any field of `Config`, such as `n_vehicles`, `cavs`, `dt`, `head` and
            `safety_filter`. A `Config` that is assigned to `config` applies from the next reset.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("mixed_traffic_env:MixedPlatoon-v0", setup="rl")
        >>> observation, info = env.reset(seed=0, options={"spacing": [12, 20, 20]})
        >>> info["spacing"].tolist()
        [12.0, 20.0, 20.0]
    """

    road = "platoon"
    _spec: EnvSpec | None = None
    _used: Any = None  # the generator whose seed the episodes follow

    def __init__(
        self,
        arguments: Mapping[str, Any] | None = None,
        /,
        *,
        setup: Setup = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        if not isinstance(arguments, Mapping | None):
            raise InputError(
                f"got {brief(arguments)}; give keywords such as setup=, or a dictionary"
            )
        fields = {**(arguments or {}), **fields}
        listed_setup, listed_mode = fields.pop("setup", None), fields.pop("render_mode", None)
        spaces: Any = self._open(setup or listed_setup, fields, 1, render_mode or listed_mode)
        self.observation_space, self.action_space = spaces
        self._action_shape = (len(self.config.cavs),)

    @property
    def spec(self) -> EnvSpec | None:
        """How `gym.make` built the env, with any fixed episode length as `max_episode_steps`."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and specs.completed(spec, episode_steps(self.config))

    @property
    def full_observation(self) -> Observations:
        """The last observation as the view "state" gives it, whichever view the agent has."""
        return self._last_full()[0]

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Set an attribute. `config`, or one of its fields, applies from the next reset."""
        if name in Config.model_fields and name not in vars(self):
            name, value = "config", self.config.replace(**{name: value})
        return super().set_wrapper_attr(name, value, force=force)

    def get_wrapper_attr(self, name: str) -> Any:
        """Return an attribute, or a field of `config`."""
        if name in Config.model_fields and name not in vars(self):
            return getattr(self.config, name)
        return super().get_wrapper_attr(name)

    def has_wrapper_attr(self, name: str) -> bool:
        """Return whether `get_wrapper_attr` knows `name`."""
        return name in Config.model_fields or super().has_wrapper_attr(name)

    def _reconfigure(self, config: Config) -> None:
        if not isinstance(config, Config):
            raise InputError(
                f"config={brief(config)}; give a Config, as config.replace(...) returns"
            )
        shape = config.road, Adapter(config).view.space, (len(config.cavs),)
        if shape != (self.road, self._adapter.view.space, self._action_shape):
            raise InputError("this config changes the env's road or spaces; make a new env with it")
        self._config = config
        if self._spec:
            self.spec = replace(
                self._spec, kwargs={"setup": config, "render_mode": self.render_mode}
            )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Begin an episode. `options` may give its `spacing` and `velocity`, absolute, in SI."""
        start, drawn = start_of(options), seed_from(self, self._used) if seed is None else seed
        if self._config is not self._adapter.config:
            self._open(self._config, {}, 1, self.render_mode)
            drawn = int(self.np_random.integers(2**63)) if drawn is None else drawn
        self._simulator.seed([drawn])
        super().reset(seed=None if seed is None else int(seed))
        self._used = self.np_random
        self._begin(start or None)
        if self.render_mode == "human":
            self.render()
        return self._observe()[0], self._info(self._out.ravel())

    def step(self, action: ArrayLike) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Hold `action` for `dt`."""
        ended = self._advance(as_actions(action, self._action_shape)[None], action)
        out = self._out.ravel()
        info = self._info(out)
        if self.render_mode == "human":
            self.render()
        terminated = info["collision"] and self._simulator.ends_on_collision
        truncated = ended > 0 and out.item(at.TRUNCATED) > 0
        return self._observe()[0], out.item(at.REWARD), terminated, truncated, info


class MixedRingEnv(MixedPlatoonEnv):
    """The same cars on a closed ring, where vehicle 1 follows vehicle n.

    Actions, observations, rewards and info are those of `MixedPlatoonEnv`, with vehicle n in the
    head's place and v* the speed of uniform flow. The acceleration of the `head` scenario is
    added to that of one human, `disturbed`. By default 20 cars, one a CAV, drive on 400 m.
    For reinforcement learning, use `setup="rl"`.
    """

    road = "ring"
