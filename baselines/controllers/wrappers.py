"""A user's model behind the view and the wrappers of the env that it was trained in."""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from gymnasium import RewardWrapper, wrappers

from mixed_traffic_env import Config, InputError
from mixed_traffic_env.envs.adapter import Adapter, adapt
from mixed_traffic_env.envs.unwrapping import config_of, layers_of
from mixed_traffic_env.envs.views import VIEWS

Transform = Callable[[Any], Any]
# These watch or check an env, and change no number.
BYSTANDERS = {
    *("OrderEnforcing", "PassiveEnvChecker", "Autoreset", "RecordEpisodeStatistics"),
    *("RecordVideo", "RenderCollection", "HumanRendering", "DictInfoToList"),
    *("DummyVecEnv", "SyncVectorEnv", "Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
}
UNFILTERED = (
    "Its env has no safety filter, and this comparison has; for its score there, "
    "give --no-safety-filter or safety_filter=False."
)


class Wrapped:
    """A policy whose observations and actions pass through frozen transforms, in their order."""

    def __init__(self, policy: Any, seeing: Sequence[Transform], acting: Sequence[Transform]):
        self.policy, self.seeing, self.acting = policy, seeing, acting

    def predict(self, observation: Any, **arguments: Any) -> tuple[Any, Any]:
        """Act as the policy does inside its wrappers."""
        for transform in self.seeing:
            observation = transform(observation)
        action, state = self.policy.predict(observation, **arguments)
        for transform in self.acting:
            action = transform(action)
        return action, state


def as_trained(label: str, policy: Any, view: Config, layers: Sequence[Any]) -> Any:
    """Return a controller of the full observation for a policy that expects another one.

    A Stable-Baselines3 model that still holds its training env gets that env's view and wrappers.
    Any other policy gets those of `view` and `layers`, which are outermost first.
    """
    if getattr(policy, "full_state", False) or hasattr(policy, "for_full_state"):
        return adapt(policy, view)
    if own := _training_layers(policy):
        layers = own
        warn_of_dropped([layer for layer in own if not _only_rewards(layer)], f"{label}'s env")
        view = with_view_of(_road_in(own) or view, view)
    seeing = [transform for layer in reversed(layers) if (transform := _seeing(layer))]
    acting = [transform for layer in layers if (transform := _acting(layer))]
    _check_space(label, policy, view, seeing)
    return adapt(Wrapped(policy, seeing, acting) if seeing or acting else policy, view)


def with_view_of(source: Config, config: Config) -> Config:
    """Return `config` with the observation and the action of `source`."""
    return config.replace(observation=source.observation, action=source.action)


def filter_notes(policy: Any, config: Config, layers: Sequence[Any]) -> tuple[str, ...]:
    """Say so if the comparison adds a safety filter that the policy's env does not have."""
    road = _road_in(layers) or _road_in(_training_layers(policy)) or config
    return (UNFILTERED,) * (config.safety_filter and not road.safety_filter)


def warn_of_dropped(layers: Sequence[Any], owner: str) -> None:
    """Warn of the wrappers whose effect a comparison cannot repeat."""
    dropped = [
        type(layer).__name__
        for layer in layers[:-1]
        if not (type(layer).__name__ in BYSTANDERS or _seeing(layer) or _acting(layer))
    ]
    dropped += [name for name in _wrappers_in_workers(layers) if name not in BYSTANDERS]
    if dropped:
        warnings.warn(
            f"{owner} is wrapped in {', '.join(dropped)}, which the comparison leaves out; give "
            "the road a reward, observation or duration instead, or do that work in predict",
            stacklevel=4,
        )


def _training_layers(policy: Any) -> list[Any]:
    env = policy.get_env() if hasattr(policy, "get_env") else None
    return [] if env is None else layers_of(env)


def _road_in(layers: Sequence[Any]) -> Config | None:
    """Return an env's configuration, unless it is no env of ours or its workers have ended."""
    with suppress(InputError):
        if layers and not getattr(layers[-1], "closed", False):
            return config_of(layers[0])
    return None


def _wrappers_in_workers(layers: Sequence[Any]) -> list[str]:
    """Return the names of the wrappers that a vector env keeps in other processes."""
    if not (layers and hasattr(layers[-1], "processes") and _road_in(layers)):
        return []
    # Ask for text: a worker dies if its answer cannot be pickled, as a spec with a lambda cannot.
    call = getattr(layers[-1], "env_method", None) or layers[-1].call
    return re.findall(r"<(\w+)(?<!Env)(?=<)", call("__str__")[0])


def _only_rewards(layer: Any) -> bool:
    return isinstance(layer, RewardWrapper | wrappers.NormalizeReward | wrappers.TimeLimit)


def _seeing(layer: Any) -> Transform | None:
    """Return what a wrapper does to a batch of observations, if that needs no running env."""
    if hasattr(type(layer), "normalize_obs"):  # VecNormalize; its class would import torch
        return layer.normalize_obs  # type: ignore[no-any-return]
    if isinstance(layer, wrappers.NormalizeObservation | wrappers.vector.NormalizeObservation):
        spread = np.sqrt(layer.obs_rms.var + layer.epsilon)
        return partial(_standardise, layer.obs_rms.mean.copy(), spread)
    if isinstance(layer, wrappers.TransformObservation):
        return partial(_row_by_row, layer.func)
    return None


def _acting(layer: Any) -> Transform | None:
    return partial(_row_by_row, layer.func) if isinstance(layer, wrappers.TransformAction) else None


def _standardise(mean: Any, spread: Any, batch: Any) -> Any:
    return np.float32((batch - mean) / spread)


def _row_by_row(function: Transform, batch: Any) -> Any:
    return np.array([function(row) for row in batch])


def _check_space(label: str, policy: Any, view: Config, seeing: Sequence[Transform]) -> None:
    """Refuse a model that states another observation than it would get."""
    stated = getattr(policy, "observation_space", None)
    if (wanted := getattr(stated, "shape", None)) is None:
        return
    shown = Adapter(view).view.space
    if stated != shown and (name := next((n for n in VIEWS if VIEWS[n](view).space == stated), "")):
        raise InputError(
            f"controller {label!r} was made for observation={name!r}, and this road gives another; "
            "give compare the set-up that it was trained on"
            + (", such as rl," if name == "scaled" else "")
            + " or the env itself"
        )
    sample = np.zeros((1, *shown.shape), np.float32)
    with suppress(ValueError):  # statistics of another shape
        for transform in seeing:
            sample = transform(sample)
    if sample.shape[1:] != tuple(wanted):
        raise InputError(
            f"controller {label!r} takes observations of shape {tuple(wanted)}, and this road "
            f"gives {sample.shape[1:]}; give compare the set-up, vehicles and observation that it "
            "was trained on, or the env itself"
        )
