"""An env's Gymnasium spec, made to tell the truth in plain data."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.road.config import Config


class EpisodeLength(int):
    """A `max_episode_steps` that only reports an env's length, as opposed to one a user chose."""


class _Arguments(dict[str, Any]):
    """A spec's keywords. `gym.make` hands a copy on to the env that it makes from that spec."""

    steps: int | None = None  # the length of the road that the spec was taken from


def completed(spec: EnvSpec, steps: int | None) -> EnvSpec:
    """Return `spec` with arguments that `to_json` takes, and with the episode's `steps`."""
    # Gymnasium gives the old length only to a wrapper, which the env can neither see nor remove.
    if steps and (old := getattr(spec.kwargs, "steps", None)) and old < steps:
        warnings.warn(
            f"this road lasts {steps} steps, but it is made from a spec that ends it after {old}, "
            "unless you pass -1 as max_episode_steps; make it from the spec's id and kwargs",
            stacklevel=4,
        )
    arguments = _Arguments(_as_data(spec.kwargs))
    arguments.steps = steps
    length = spec.max_episode_steps if steps is None else EpisodeLength(steps)
    return replace(spec, kwargs=arguments, max_episode_steps=length)


def _as_data(value: Any) -> Any:
    if isinstance(value, Config):
        return value.to_dict() | {name: field for name, field in value if callable(field)}
    if isinstance(value, Trace):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: _as_data(item) for key, item in value.items()}
    if isinstance(value, list | range | np.ndarray):
        return [_as_data(item) for item in value]
    if isinstance(value, tuple):
        return tuple(map(_as_data, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value
