"""What the single and the vector envs share: their arguments, spaces and info."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.config import Config, merge
from mixed_traffic_env.road.setups import make_config, setup_fields
from mixed_traffic_env.support.files import PathLike
from mixed_traffic_env.support.numerics import Array

RENDER_MODES = ["human", "rgb_array"]
ENV_IDS = {"platoon": "MixedPlatoon-v0", "ring": "MixedRing-v0"}


def configure(road: str, setup: PathLike | Config | None, overrides: dict[str, Any]) -> Config:
    """Return the configuration for an env's arguments, which must describe its kind of road."""
    if isinstance(setup, Config):
        config = make_config(setup, **overrides)
    else:
        config = Config(**merge(setup_fields(setup) if setup else {"road": road}, overrides))
    if config.road != road:
        raise InputError(f"these arguments describe a {config.road}; use {ENV_IDS[config.road]}")
    return config


def render_metadata(config: Config, render_mode: str | None) -> dict[str, Any]:
    """Return the metadata that makes videos play in real time, having checked `render_mode`."""
    if render_mode is not None and render_mode not in RENDER_MODES:
        raise InputError(f"render_mode={render_mode!r}; choose from {', '.join(RENDER_MODES)}")
    return {"render_modes": RENDER_MODES, "render_fps": round(1 / config.dt)}


def spaces(config: Config) -> tuple[Space[Any], Space[Any]]:
    """Return one env's observation space and action space."""
    bound = at.OBSERVATION_BOUND
    return (
        Box(-bound, bound, (2 * config.n_vehicles + 2,), np.float32),
        Box(-1.0, 1.0, (len(config.cavs),), np.float32),
    )


def single_info(out: Array, n: int) -> dict[str, Any]:
    """Return the info for one env's column of a step's output."""
    scalars = out[: at.CARS].tolist()
    return {
        "spacing": out[at.CARS : at.CARS + n],
        "velocity": out[at.CARS + n : at.CARS + 2 * n],
        "acceleration": out[at.CARS + 2 * n :],
        "head_velocity": scalars[at.HEAD_SPEED],
        "collision": scalars[at.COLLISION] > 0,
        "filtered": scalars[at.FILTERED] > 0,
        "limited": scalars[at.LIMITED] > 0,
    }


def batch_info(out: Array, n: int) -> dict[str, Any]:
    """Return the same entries for a whole output, with the envs on the first axis."""
    return {
        "spacing": out[at.CARS : at.CARS + n].T,
        "velocity": out[at.CARS + n : at.CARS + 2 * n].T,
        "acceleration": out[at.CARS + 2 * n :].T,
        "head_velocity": out[at.HEAD_SPEED],
        "collision": out[at.COLLISION] > 0,
        "filtered": out[at.FILTERED] > 0,
        "limited": out[at.LIMITED] > 0,
    }
