"""Turning the arguments of `compare` and `sweep` into a road and a list of controllers."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from baselines.adversary.search import MOTIONS_RANGE
from baselines.episodes import legible
from mixed_traffic_env import Config, InputError, make_config
from mixed_traffic_env.envs.unwrapping import config_of, layers_of
from mixed_traffic_env.episodes.wrappers import warn_of_dropped
from mixed_traffic_env.support.checks import whole_number


class Entry(NamedTuple):
    """A controller as the user gave it. Without a `label` it goes by its own."""

    spec: Any
    label: str | None = None

    @property
    def text(self) -> str | None:
        """The name or path, or None for a Python object."""
        return os.fspath(self.spec) if isinstance(self.spec, str | os.PathLike) else None

    @property
    def title(self) -> str:
        """What messages call the controller before it is built."""
        name = getattr(self.spec, "__name__", type(self.spec).__name__)
        return legible(self.label or self.text or name)


def entries_of(controllers: Any) -> list[Entry]:
    """Read a comma-separated string, a list, a mapping from labels, or one controller."""
    if isinstance(controllers, str):
        controllers = [name.strip() for name in controllers.split(",") if name.strip()]
    if isinstance(controllers, Mapping):
        entries = [Entry(spec, str(label)) for label, spec in controllers.items()]
    elif isinstance(controllers, Iterable) and not _is_one(controllers):
        entries = [Entry(spec) for spec in controllers]
    else:
        entries = [Entry(controllers)]
    if not entries:
        raise InputError("controllers is empty; name one or more, such as human,hinf")
    texts = [entry.text for entry in entries if entry.text and not entry.label]
    if twice := next((text for text in texts if texts.count(text) > 1), None):
        raise InputError(f"controllers names {twice!r} twice; name each one once")
    return entries


def _is_one(controller: Any) -> bool:
    return hasattr(controller, "predict") or callable(controller)  # a torch module iterates too


def road_of(setup: Any, **overrides: Any) -> Config:
    """Return the configuration of a set-up, a `Config` or an env."""
    return make_config(config_of(setup) if hasattr(setup, "step") else setup, **overrides)


def layers_behind(setup: Any) -> list[Any]:
    """Return an env's wrappers, having warned of those that a comparison cannot repeat."""
    layers = layers_of(setup) if hasattr(setup, "step") else []
    warn_of_dropped(layers, "the env", guarded=True)
    return layers


def checked_budget(budget: int) -> int:
    """Return the worst case's budget, where 0 switches the search off."""
    try:
        return whole_number("budget", budget, *((0, 0) if budget == 0 else MOTIONS_RANGE))
    except InputError as error:
        raise InputError(f"{error}, or 0 for no worst-case search") from None


def unused(label: str, taken: Iterable[str]) -> str:
    """Return `label`, numbered if it is taken; case counts for nothing, as in some file systems."""
    known = {name.lower() for name in taken}
    candidates = [label, *(f"{label}-{count}" for count in range(2, len(known) + 2))]
    return next(name for name in candidates if name.lower() not in known)
