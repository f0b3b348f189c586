"""Every controller behind one `predict`, by name. docs/guides/controllers.md describes them."""

import inspect
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from baselines.checks import Unsuited
from baselines.controllers import guarded, outside, pilots, sb3_files, trained
from baselines.controllers.contestant import DEFAULT_TERMS, Contestant, Cost, Maker, Terms
from baselines.controllers.table import CONTROLLERS, DESCRIPTIONS
from baselines.controllers.tuning import Tunable
from mixed_traffic_env import Config
from mixed_traffic_env.command_line import MODULE_OBJECT, imported
from mixed_traffic_env.errors import InputError, suggest
from mixed_traffic_env.support.checks import MissingExtra

__all__ = ["CONTROLLERS", "Contestant", "Cost", "MissingExtra", "Unsuited", "build", "check"]

CAPPED_ANYWHERE = ("hinf-trip", "ppo-radar", "pilot", "pilot-connected")  # others: only on trips


def build(
    spec: Any,
    config: Config,
    *,
    progress: bool = True,
    max_gap: float | None = None,
    guard_gamma: float | None = None,
) -> list[Contestant]:
    """Return the contestants that `spec` stands for on `config`: one for each training seed.

    Args:
        spec: A name in `CONTROLLERS`; a tuned controller's name with `-untuned` or `-tuned`;
            `module:object`; the path of a saved policy or of a training folder; `sb3:PATH`; any
            of these with `+guard`; an object with `predict`; a function from one observation to
            an action; a function of the configuration that returns either; a `Tunable`; or a
            `Contestant`.
        config: The road. Learning, tuning and training run now, unless they are cached.
        progress: Whether long work draws a bar on standard error.
        max_gap: The cap in m on the CAVs' gaps, for a controller that is made for one.
        guard_gamma: The gain that `+guard` certifies.

    Raises:
        MissingExtra: The controller must be trained, and the `rl` extra is not installed.
        Unsuited: The controller makes no sense on this road.

    Example:
        >>> from mixed_traffic_env import make_config
        >>> (human,) = build("human", make_config())
        >>> action, _ = human.policy.predict([5, 0, 0, 0, 0, 0, 0, 15])
        >>> bool(action[0] > 0)  # the gap is 5 m too long
        True
    """
    if max_gap is not None and not takes_cap(spec, config):
        raise InputError(f"max_gap has no effect on {spec!r} on this road; leave it out")
    if guard_gamma is not None and _inside_guard(spec) is None:
        raise InputError(f"guard_gamma has no effect on {spec!r}; add {guarded.SUFFIX} to its name")
    return resolve(spec, config, progress, Terms(max_gap=max_gap, guard_gamma=guard_gamma))()


def check(spec: Any, config: Config) -> None:
    """Raise what `build` would raise, as far as that shows without learning or tuning."""
    resolve(spec, config, False)


def resolve(
    spec: Any,
    config: Config,
    progress: bool,
    terms: Terms = DEFAULT_TERMS,
    layers: Sequence[Any] = (),
) -> Maker:
    """Do the quick part of building, files included, and return the slow part.

    Every policy that comes of it reads the full observation. A user's own is put behind the view
    that `config` names, and behind the wrappers in `layers`.
    """
    if not config.cavs and spec != "human":
        raise Unsuited("cavs=[]: there is no car to control; name a CAV, or run only 'human'")
    entry = _entry(spec)
    if "progress" in _parameters(entry):
        label = spec.name if isinstance(spec, Tunable) else spec
        cap = {"max_gap": terms.max_gap} if terms.max_gap and takes_cap(spec, config) else {}
        return _prepare(entry, label, config.plain(), progress, cap)
    if entry is not None:
        return outside.prepare(spec, entry, config, layers)
    if not isinstance(spec, str | os.PathLike):
        label = getattr(spec, "__name__", type(spec).__name__)
        return outside.prepare(label, spec, config, layers)
    if (inner := _inside_guard(spec)) is not None:
        make = resolve(inner, config, progress, terms, layers)
        guarded.check(config.plain(), terms.guard_gamma)
        return lambda: guarded.guarded(make(), config.plain(), terms.guard_gamma)
    name = os.fspath(spec)
    if os.path.exists(path := Path(os.path.expanduser(name))):
        contestants = outside.from_path(path, config.plain(), terms.max_gap)
    elif name.startswith(sb3_files.PREFIX):
        contestants = sb3_files.enter(name, config)
    elif MODULE_OBJECT.fullmatch(name):
        if isinstance(found := imported(name, f"controller {name!r}"), Tunable):
            return resolve(found, config, progress, terms, layers)
        return outside.prepare(name, found, config, layers)
    else:
        raise InputError(
            f"controller {name!r} is no name, file or module:object; {suggest(name, CONTROLLERS)}"
        )
    return lambda: contestants


def takes_cap(spec: Any, config: Config) -> bool:
    """Return whether `spec` is designed, tuned or trained for the cap on the gap on this road."""
    name = _inside_guard(spec) or spec
    if (entry := _entry(name)) is None:
        is_saved = isinstance(name, str | os.PathLike) and _exists(os.fspath(name))
        return is_saved and outside.holds_capped(Path(name).expanduser())
    is_told = {"progress", "max_gap"} <= _parameters(entry)
    return name in CAPPED_ANYWHERE or (config.follows_head and is_told)


def describe(spec: str) -> str:
    """Return a registered controller's description, or else nothing."""
    if spec.endswith(guarded.SUFFIX):
        return f"{spec.removesuffix(guarded.SUFFIX)}, overruled where it would break a proved bound"
    return DESCRIPTIONS.get(spec.removesuffix("-untuned").removesuffix("-tuned"), "")


def runs_code(spec: str) -> bool:
    """Return whether resolving `spec` could import a module or open a pickle of its choice."""
    while (inner := _inside_guard(spec)) is not None:
        spec = inner
    return spec.lower().rstrip("/\\.").endswith(".zip") or (":" in spec and not _exists(spec))


def _exists(name: str) -> bool:
    return os.path.exists(os.path.expanduser(name))


def _inside_guard(spec: Any) -> str | None:
    """Return NAME for `NAME+guard`, unless that is a file's own name."""
    if isinstance(spec, str) and spec.endswith(guarded.SUFFIX) and not _exists(spec):
        return spec.removesuffix(guarded.SUFFIX)
    return None


def _entry(name: Any) -> Any:
    """Return what is registered under a name, or None. A `Tunable` stands for itself."""
    if not isinstance(name, str):
        return name if isinstance(name, Tunable) else None
    stem, _, variant = name.rpartition("-")
    if variant in ("tuned", "untuned") and isinstance(tunable := CONTROLLERS.get(stem), Tunable):
        return tunable.tuned if variant == "tuned" else tunable.untuned
    return CONTROLLERS.get(name)


def _parameters(function: Any) -> set[str]:
    with suppress(TypeError, ValueError):
        return set(inspect.signature(function).parameters)
    return set()


def _prepare(builder: Any, name: str, config: Config, progress: bool, cap: Any) -> Maker:
    """Check that a builder suits `config` and read its files, and return what calls it."""
    for module in trained, pilots:
        if builder is module.enter:
            return module.prepare(name, config, progress, **cap)  # type: ignore[no-any-return]
    if isinstance(tunable := getattr(builder, "__self__", builder), Tunable):
        tunable.check(config)
    return partial(builder, name, config, progress, **cap)
