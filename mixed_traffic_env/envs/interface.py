"""What every kind of env shares: its arguments, spaces, resets, steps, info and pictures."""

import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.sensors import Observations
from mixed_traffic_env.engine.simulator import Simulator
from mixed_traffic_env.envs.adapter import Adapter
from mixed_traffic_env.envs.rendering import Renderer
from mixed_traffic_env.errors import InputError, brief, suggest
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.setups import Setup, make_config, suits_any_road
from mixed_traffic_env.support.numerics import Array

RENDER_MODES = ["human", "rgb_array"]
START_KEYS = ("spacing", "velocity")


class Roads:
    """Copies of one road on the engine. Each env class adds one library's conventions."""

    road: ClassVar[str | None] = None
    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012
    render_mode: str | None
    _full: Any = None  # the last full observations, with a row for each env
    _out: Any = None  # the last output, with a column for each env
    _rewards: Array | None = None  # the last step's for each env and CAV, if each has its own

    @property
    def config(self) -> Config:
        """The road."""
        return self._config

    @config.setter
    def config(self, config: Config) -> None:
        self._reconfigure(config)

    def _reconfigure(self, config: Config) -> None:
        raise InputError(
            "cannot change the config of a batched or parallel env; make a new env with it, or "
            "use single Gymnasium envs, which take it up at their next reset"
        )

    def _open(
        self, setup: Setup, fields: dict[str, Any], count: int, render_mode: str | None, **how: Any
    ) -> tuple[Box, Box]:
        """Build the roads, and return one env's spaces. `how` is for the `Simulator`."""
        own = {"road": self.road} if self.road and suits_any_road(setup) else {}
        config = make_config(setup, **(own | fields))
        if self.road not in (None, config.road):
            right = f"Mixed{config.road.title()}-v0"
            raise InputError(f"these arguments describe a {config.road}; use {right}")
        if render_mode not in (None, *RENDER_MODES):
            raise InputError(f"render_mode={render_mode!r}; choose from {', '.join(RENDER_MODES)}")
        self._adapter, self._config = Adapter(config), config
        self._simulator = Simulator(config, count, **how)
        edges = [0, *(at.CARS + part * config.n_vehicles for part in range(4))]
        self._parts = tuple(map(slice, edges, edges[1:]))
        Roads.close(self)
        self.render_mode, self._renderer = render_mode, Renderer(config)
        self.metadata = self.metadata | {"render_fps": round(1 / config.dt)}
        return self._adapter.view.space, Box(-1.0, 1.0, (len(config.cavs),))

    def _begin(self, start: Any = None, envs: NDArray[np.intp] | None = None) -> None:
        """Begin the next episode in `envs` (all). After a step, that step's arrays are reused."""
        if envs is None:
            self._full, self._out = self._simulator.reset(None, start)
        else:
            self._simulator.reset_into(envs, self._full, self._out, start)

    def _advance(self, actions: Array, given: Any) -> int:
        """Step every env with `as_actions`' result for `given`; return how many episodes ended."""
        adapter = self._adapter
        if adapter.act and self._full is not None:
            adapter.warn_of_size(adapter.act(self._full, actions), given)
        self._full, self._out, ended = self._simulator.step(actions)
        if adapter.pay:
            self._rewards = adapter.pay(self._out)
        return ended

    def _observe(self) -> Observations:
        """Return what the agents see, in an array that is theirs to change."""
        if self._adapter.show:
            return self._adapter.show(self._full)
        return self._full.copy() if self._adapter.act else self._full  # type: ignore[no-any-return]

    def _last_full(self) -> Any:
        if self._full is None:
            raise InputError("the env has no episode yet; call reset() first")
        return self._full.copy()

    def _info(self, out: Array) -> dict[str, Any]:
        """Return the info for one env's column of a step's output, or for a whole output."""
        flags, spacing, velocity, acceleration = self._parts
        rows = out[flags].tolist() if out.ndim == 1 else out
        return {
            "spacing": out[spacing],
            "velocity": out[velocity],
            "acceleration": out[acceleration],
            "head_velocity": rows[at.HEAD_SPEED],
            "collision": rows[at.COLLISION] > 0,
            "filtered": rows[at.FILTERED] > 0,
            "limited": rows[at.LIMITED] > 0,
        }

    def _draw(self, mode: str | None) -> Any:
        """Return a frame for each env in `rgb_array` mode; in `human` mode, show the first env."""
        if mode is None or self._out is None:
            return None
        if mode == "human":
            return self._renderer.show(self._out[:, 0])
        return tuple(self._renderer.frame(column) for column in self._out.T)

    def render(self) -> Any:
        """Return the road as an RGB array in `rgb_array` mode; in `human` mode, show it."""
        frames = self._draw(self.render_mode)
        return frames and frames[0]

    def close(self) -> None:
        """Close the window, if there is one."""
        if hasattr(self, "_renderer"):
            self._renderer.close()


def start_of(options: Any, *also: str) -> dict[str, Any]:
    """Return the state that `reset`'s options give. Warn of keys that neither it nor `also` has."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f"options={brief(options)}; give a dictionary such as {{'spacing': ...}}")
    for key in options:
        if key not in (known := (*START_KEYS, *also)):
            field = key in Config.model_fields
            remedy = "give it to gym.make" if field else suggest(str(key), known)
            warnings.warn(f"reset has no option {key!r}, so it is ignored; {remedy}", stacklevel=3)
    return {key: options[key] for key in START_KEYS if key in options}


def seed_from(env: Any, used: np.random.Generator | None) -> int | None:
    """Return the seed that a Gymnasium env's `np_random` gives to a `reset` without one.

    A generator that the user has set is drawn from. One that Gymnasium has made stands for its
    `np_random_seed`, and gives None once it has been `used`: that seed's episodes go on.
    """
    if env.np_random_seed == -1:
        return int(env.np_random.integers(2**63))
    return None if env.np_random is used else int(env.np_random_seed)
