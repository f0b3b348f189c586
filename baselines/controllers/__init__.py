"""Every controller behind one `predict`, by name. docs/controllers.md describes them."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from baselines.controllers import hinf, linear, outside, trained
from baselines.controllers.acc import ACC
from baselines.controllers.contestant import Contestant, Cost
from baselines.controllers.deep_lcc import DEEP_LCC
from baselines.controllers.follower_stopper import FOLLOWER_STOPPER
from baselines.controllers.mpc import MPC
from baselines.controllers.pi_saturation import PI_SATURATION
from baselines.controllers.tuning import Tunable
from baselines.groundwork.checks import MissingExtra, Unsuited
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError, suggest

__all__ = ["CONTROLLERS", "Contestant", "Cost", "MissingExtra", "Unsuited", "build", "check"]

Builder = Callable[[str, Config, bool], list[Contestant]]


def _human(name: str, config: Config, progress: bool) -> list[Contestant]:
    return [Contestant(name, None)]


CONTROLLERS: dict[str, Builder] = {
    "human": _human,
    "initial": linear.initial,
    "acc": ACC,
    "follower-stopper": FOLLOWER_STOPPER,
    "pi-saturation": PI_SATURATION,
    "lqr": linear.LQR,
    "riccati": linear.riccati,
    "mpc": MPC,
    "deep-lcc": DEEP_LCC,
    "hinf": hinf.learned,
    "ppo": trained.enter,
    "sac": trained.enter,
    "td3": trained.enter,
}


def build(spec: Any, config: Config, *, progress: bool = True) -> list[Contestant]:
    """Return the contestants that `spec` stands for on `config`: one for each training seed.

    Args:
        spec: A name in `CONTROLLERS`; a tuned controller's name with `-untuned` or `-tuned`;
            `module:object`; the path of a saved policy or of a training folder; an object with
            `predict`; a function of the configuration that returns one; or a `Contestant`.
        config: The road. Learning, tuning and training run now, unless they are cached.
        progress: Whether long work draws a bar on standard error.

    Raises:
        MissingExtra: The controller must be trained, and the `rl` extra is not installed.
        Unsuited: The controller makes no sense on this road.
    """
    return resolve(spec, config, progress)()


def check(spec: Any, config: Config) -> None:
    """Raise what `build` would raise, as far as that shows without learning or tuning."""
    resolve(spec, config, False)


def resolve(spec: Any, config: Config, progress: bool) -> Callable[[], list[Contestant]]:
    """Do the quick part of building, and return the slow part."""
    if not config.cavs and spec != "human":
        raise Unsuited("cavs=[]: there is no car to control; name a CAV, or run only 'human'")
    if not isinstance(spec, str | os.PathLike):
        label = getattr(spec, "__name__", type(spec).__name__)
        return outside.prepare(label, spec, config)
    if isinstance(spec, str) and (entry := _named(spec, config)):
        return lambda: entry(spec, config, progress)
    name = os.fspath(spec)
    if os.path.exists(path := Path(os.path.expanduser(name))):
        contestants = outside.from_path(path, config)
        return lambda: contestants
    if re.fullmatch(r"\w[\w.]*:[\w.]+", name):
        return outside.prepare(name, outside.imported(name), config)
    raise InputError(
        f"controller {name!r} is no name, file or module:object; {suggest(name, CONTROLLERS)}"
    )


def _named(name: str, config: Config) -> Builder | None:
    """Return the entry for a name, having checked that it suits `config`."""
    stem, _, variant = name.rpartition("-")
    if variant in ("tuned", "untuned") and isinstance(tunable := CONTROLLERS.get(stem), Tunable):
        tunable.make.check(config)
        return tunable.tuned if variant == "tuned" else tunable.untuned
    entry = CONTROLLERS.get(name)
    if isinstance(entry, Tunable):
        entry.make.check(config)
    elif entry is trained.enter:
        trained.check(name, config)
    return entry
