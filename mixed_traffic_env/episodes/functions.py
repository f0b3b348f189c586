"""Functions, callable objects and torch modules, given Stable-Baselines3's `predict`."""

import copy
import inspect
import io
import pickle
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.road.config import Config

CONFIG_NAMES = {"config", "cfg", "configuration", "road"}
OBSERVATION_NAMES = {"observation", "obs"}
PROBES = (0.1, -0.2, 0.05, 0.0)  # added to the first observation, to find out if there is memory


class Function:
    """A callable from one observation to one action. Each episode gets its own copy.

    Args:
        function: The callable.
        config_error: What it raised when it was tried as a function of the `Config`.
    """

    def __init__(self, function: Callable[[Any], Any], config_error: str = "") -> None:
        self.function, self.config_error = function, config_error
        self._fresh_copy: Callable[[], Any] | None = None

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, **_: Any
    ) -> tuple[Any, Any]:
        """Call the function on each row. `state` holds the copies."""
        if self._fresh_copy is None:
            self._fresh_copy = copier(self.function)
            if self._fresh_copy() is self.function:
                _warn_of_shared_memory(self.function, observation[0])
        starts = episode_starts(episode_start, len(observation), stateless=state is None)
        functions = state = [
            self._fresh_copy() if start else state[row] for row, start in enumerate(starts)
        ]
        try:
            actions = [function(row) for function, row in zip(functions, observation, strict=True)]
        except Exception as error:
            if self.config_error:
                error.add_note(f"for an observation, and {self.config_error} for the Config")
            raise
        try:
            return np.array(actions, float).reshape(len(actions), -1), state
        except (TypeError, ValueError):
            raise InputError(
                f"the function returned {type(actions[0]).__name__}; return the action for one "
                "observation, or take the Config and return an object with predict"
            ) from None


class TorchModule:
    """A module from a batch of observations to a batch of actions.

    Each batch of episodes runs on a copy in evaluation mode, so the user's module never changes.
    """

    def __init__(self, module: Any) -> None:
        self.module = module

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, **_: Any
    ) -> tuple[Any, Any]:
        """Call the module on the batch. `state` holds the copy."""
        torch = sys.modules["torch"]
        if episode_starts(episode_start, len(observation), stateless=state is None).all():
            state = copy.deepcopy(self.module).eval()
        like = next(state.parameters(), torch.zeros(0))
        with torch.no_grad():
            actions = state(torch.tensor(observation, dtype=like.dtype, device=like.device))
        if not torch.is_tensor(actions):
            raise InputError(
                f"the module returned {type(actions).__name__}; return one tensor of actions, "
                "or give a function that picks it out"
            )
        return actions.cpu().numpy().reshape(len(observation), -1), state


def episode_starts(episode_start: Any, count: int, *, stateless: bool = False) -> NDArray[np.bool_]:
    """Return which of `count` envs begin an episode. All do if `predict` was given no state."""
    if stateless or episode_start is None:
        return np.full(count, stateless)
    starts = np.array(episode_start, bool).ravel()
    if len(starts) != count:
        raise InputError(f"episode_start={brief(episode_start)}; give {count} flags")
    return starts


def is_function(thing: Any) -> bool:
    """Return whether `thing` is to be called, and is not an object with `predict`."""
    return inspect.isclass(thing) or (callable(thing) and not hasattr(thing, "predict"))


def with_predict(thing: Any, config: Config, name: str) -> Any:
    """Return a function with `predict`. If it makes a controller, return what it makes."""
    if not is_function(thing):
        return thing
    if _is_torch_module(thing):
        return TorchModule(thing)
    parameter = parameter_of(thing, name)
    if parameter in OBSERVATION_NAMES and not inspect.isclass(thing):
        return Function(thing)
    if parameter is None or parameter in CONFIG_NAMES or inspect.isclass(thing):
        made = thing() if parameter is None else thing(config)
        if _is_torch_module(made) and is_function(made):
            return TorchModule(made)
        return Function(made) if is_function(made) else made
    try:  # its argument's name does not tell; a copy takes the trial, in case it has memory
        made = copier(thing)()(config)
    except Exception as error:
        if isinstance(error, InputError) and type(error) is not InputError:
            raise  # a maker's own refusal, such as `Unsuited`
        return Function(thing, f"{type(error).__name__}: {error}")
    return made if hasattr(made, "predict") or hasattr(made, "policy") else Function(thing)


def parameter_of(function: Any, name: str) -> str | None:
    """Return the name of a function's one argument, or None if it takes none."""
    for arguments in [(None,), ()]:
        with suppress(TypeError, ValueError):
            return next(iter(inspect.signature(function).bind(*arguments).arguments), None)
    raise InputError(
        f"{name} must take one argument, the observation or the configuration, or none"
    )


def _is_torch_module(thing: Any) -> bool:
    return "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)


class _Snapshot(cloudpickle.Pickler):  # type: ignore[misc]
    """A callable as it is now, with the variables that it closes over.

    Its copies share any Stable-Baselines3 model, which has no memory and may hold gigabytes.
    """

    def __init__(self, function: Any) -> None:
        buffer = io.BytesIO()
        super().__init__(buffer)
        self.models: dict[int, Any] = {}
        self.dump(function)
        self.content = buffer.getvalue()

    def persistent_id(self, thing: Any) -> int | None:
        if hasattr(type(thing), "predict") and hasattr(thing, "observation_space"):
            self.models[id(thing)] = thing
            return id(thing)
        return None

    def copier(self) -> Callable[[], Any]:
        return partial(_load, self.content, self.models)


def _load(content: bytes, models: dict[int, Any]) -> Any:
    class Loader(pickle.Unpickler):
        def persistent_load(self, key: int) -> Any:
            return models[key]

    return Loader(io.BytesIO(content)).load()


def copier(function: Any) -> Callable[[], Any]:
    """Return what makes copies of a callable as it is now, or gives itself if there can be none."""
    with suppress(Exception):  # pickling can raise anything
        (fresh_copy := _Snapshot(function).copier())()
        return fresh_copy
    return lambda: function


def _warn_of_shared_memory(function: Any, observation: Any) -> None:
    """Warn if a function that all episodes must share gives other answers the second time."""
    probes = [observation + np.float32(change) for change in PROBES]
    try:
        first, second = ([np.array(function(one), float) for one in probes] for _ in range(2))
    except Exception:
        return  # the real call reports it
    if not np.array_equal(first, second, equal_nan=True):
        warnings.warn(
            f"{getattr(function, '__name__', type(function).__name__)} gives two answers to one "
            "observation, and cannot be copied for each episode. If it has memory, all episodes "
            "now share it; keep that memory in a callable object that can be pickled",
            stacklevel=2,
        )
