"""What an env's wrappers do to observations and actions, repeated without the env."""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from gymnasium import RewardWrapper, wrappers

from mixed_traffic_env.envs.unwrapping import config_of
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.config import Config

Transform = Callable[[Any], Any]
# These watch or check an env, and change no number.
PASSIVE = {
    *("OrderEnforcing", "PassiveEnvChecker", "Autoreset", "RecordEpisodeStatistics"),
    *("RecordVideo", "RenderCollection", "HumanRendering", "DictInfoToList"),
    *("DummyVecEnv", "SyncVectorEnv", "Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    *("SB3VecEnvWrapper", "ConcatVecEnv", "MarkovVectorEnv"),  # SuperSuit's
}


class FrameStack:
    """Gymnasium's `FrameStackObservation`, or Stable-Baselines3's `VecFrameStack`."""

    def __init__(self, layer: Any) -> None:
        self.joined = hasattr(layer, "stacked_obs") and not hasattr(layer, "stack_size")
        self.size = layer.stacked_obs.n_stack if self.joined else layer.stack_size
        self.repeats_first = not self.joined and layer.padding_type == "reset"
        self.padding = 0.0 if self.joined else layer.padding_value

    def push(self, frames: Any, newest: Any, starts: Any) -> Any:
        """Return the last frames, of shape (batch, size, ...), with `newest` at their end."""
        if frames is None:
            frames = np.zeros((len(newest), self.size, *newest.shape[1:]), newest.dtype)
        frames = np.roll(frames, -1, axis=1)
        frames[starts] = newest[starts, None] if self.repeats_first else self.padding
        frames[:, -1] = newest
        return frames

    def show(self, frames: Any) -> Any:
        """Return the frames as the wrapper lays them out."""
        return np.concatenate(frames.swapaxes(0, 1), axis=-1) if self.joined else frames.copy()


def observation_step(layer: Any) -> Transform | FrameStack | None:
    """Return what a wrapper does to a batch of observations, if that needs no running env."""
    if hasattr(type(layer), "normalize_obs"):  # VecNormalize; its class would import torch
        return layer.normalize_obs  # type: ignore[no-any-return]
    if isinstance(layer, wrappers.NormalizeObservation | wrappers.vector.NormalizeObservation):
        spread = np.sqrt(layer.obs_rms.var + layer.epsilon)
        return partial(_standardise, layer.obs_rms.mean.copy(), spread)
    if isinstance(layer, wrappers.TransformObservation):
        return partial(_row_by_row, layer.observation)
    if type(layer).__name__ in ("FrameStackObservation", "VecFrameStack"):
        return FrameStack(layer)
    return None


def action_step(layer: Any) -> Transform | None:
    """Return what a wrapper does to a batch of actions, if that needs no running env."""
    return partial(_act, layer) if isinstance(layer, wrappers.TransformAction) else None


def is_guard(layer: Any) -> bool:
    """Return whether `layer` is `hinf_pi.GuardWrapper`, which this package cannot import."""
    return "show_budget" in getattr(layer, "__dict__", {})


def seen_by_the_agent(layers: Sequence[Any]) -> list[Any]:
    """Return the layers but those that change only the reward, or an episode's length."""
    unseen = RewardWrapper | wrappers.NormalizeReward | wrappers.TimeLimit
    return [layer for layer in layers if not isinstance(layer, unseen)]


def road_in(layers: Sequence[Any]) -> Config | None:
    """Return an env's configuration, unless it is no env of ours or its workers have ended."""
    with suppress(InputError):
        if layers and not getattr(layers[-1], "closed", False):
            return config_of(layers[0])
    return None


def dropped(layers: Sequence[Any], guarded: bool = False) -> list[str]:
    """Name the wrappers whose effect is not repeated. If `guarded`, a guard's is."""
    names = [
        type(layer).__name__
        for layer in layers[:-1]
        if not (observation_step(layer) or action_step(layer) or (guarded and is_guard(layer)))
    ]
    return [name for name in names + _wrappers_in_workers(layers) if name not in PASSIVE]


def warn_of_dropped(layers: Sequence[Any], owner: str, guarded: bool = False) -> None:
    """Warn of the wrappers whose effect is not repeated."""
    if layers and getattr(type(layers[-1]), "is_task", False):
        warnings.warn(
            f"{owner} is the jam task, whose guard and messages are left out here; "
            "baselines.jam_task.as_driver(model) brings them along",
            stacklevel=4,
        )
    if names := dropped(layers, guarded):
        warnings.warn(
            f"{owner} is wrapped in {', '.join(names)}, which is left out here; give the road a "
            "reward, observation or duration instead, or do that work in predict",
            stacklevel=4,
        )


def _wrappers_in_workers(layers: Sequence[Any]) -> list[str]:
    """Return the names of the wrappers that a vector env keeps in other processes."""
    if not (layers and "processes" in getattr(layers[-1], "__dict__", {}) and road_in(layers)):
        return []
    # Ask for text: a worker dies if its answer cannot be pickled, as a spec with a lambda cannot.
    call = getattr(layers[-1], "env_method", None) or layers[-1].call
    return re.findall(r"<(\w+)(?<!Env)(?=<)", call("__str__")[0])


def _standardise(mean: Any, spread: Any, batch: Any) -> Any:
    return np.float32((batch - mean) / spread)


def _row_by_row(function: Transform, batch: Any) -> Any:
    return np.array([function(row) for row in batch])


def _act(layer: Any, batch: Any) -> Any:
    space = layer.action_space
    if space is not None and np.issubdtype(space.dtype, np.integer):
        batch = np.asarray(batch).astype(space.dtype).reshape(-1, *space.shape)
    return _row_by_row(layer.action, batch)
