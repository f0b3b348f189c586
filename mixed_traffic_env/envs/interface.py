"""What every kind of env shares: its arguments, spaces, resets, info and pictures."""

from typing import Any, ClassVar

from gymnasium.spaces import Box

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.simulator import Simulator
from mixed_traffic_env.envs.observations import observation_size
from mixed_traffic_env.envs.rendering import Renderer
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.setups import Setup, make_config
from mixed_traffic_env.support.numerics import Array

RENDER_MODES = ["human", "rgb_array"]


class Roads:
    """Copies of one road on the engine. Each env class adds one library's conventions."""

    road: ClassVar[str | None] = None
    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012
    _out: Array | None = None  # the last output, with a column for each env

    def _open(
        self,
        setup: Setup,
        fields: dict[str, Any],
        count: int,
        render_mode: str | None,
        max_steps: int | None = None,
    ) -> tuple[Box, Box]:
        """Build the roads, and return one env's observation space and action space."""
        own = {"road": self.road} if self.road and not setup else {}
        self.config = config = make_config(setup, **(own | fields))
        if self.road not in (None, config.road):
            right = f"Mixed{config.road.title()}-v0"
            raise InputError(f"these arguments describe a {config.road}; use {right}")
        if render_mode not in (None, *RENDER_MODES):
            raise InputError(f"render_mode={render_mode!r}; choose from {', '.join(RENDER_MODES)}")
        self.render_mode, self._renderer = render_mode, Renderer(config)
        self.metadata = self.metadata | {"render_fps": round(1 / config.dt)}
        self._simulator = Simulator(config, count, max_steps=max_steps)
        bound, size = at.OBSERVATION_BOUND, observation_size(config.n_vehicles)
        return Box(-bound, bound, (size,)), Box(-1.0, 1.0, (len(config.cavs),))

    def _info(self, out: Array) -> dict[str, Any]:
        """Return the info for one env's column of a step's output, or for a whole output."""
        n, rows = self._simulator.n, out[: at.CARS].tolist() if out.ndim == 1 else out
        return {
            "spacing": out[at.CARS : at.CARS + n],
            "velocity": out[at.CARS + n : at.CARS + 2 * n],
            "acceleration": out[at.CARS + 2 * n :],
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

    def close(self, **kwargs: Any) -> None:
        """Close the window, if there is one."""
        self.closed = True
        if hasattr(self, "_renderer"):
            self._renderer.close()


def start_of(options: dict[str, Any] | None) -> dict[str, Any]:
    """Return the part of `reset`'s options that gives a state to start from."""
    return {key: value for key, value in (options or {}).items() if key in ("spacing", "velocity")}
