"""A controller on a road, with all its content, so that any worker runs what the caller meant."""

import pickle
import sys
import sysconfig
import threading
import uuid
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache, partial
from types import ModuleType
from typing import Any

import cloudpickle

from baselines.cache import OURS, REGISTRIES, Opaque, fingerprint, our_code, registered
from baselines.controllers import Contestant, MissingExtra, Unsuited, resolve
from baselines.controllers.contestant import DEFAULT_TERMS, Maker, Terms
from mixed_traffic_env import Config
from mixed_traffic_env.episodes.metrics import METRICS

_PACKING = threading.Lock()  # cloudpickle's list of modules is global


@dataclass(frozen=True, eq=False)
class JobInputs:
    """What the jobs of one controller and road share. It is sent to workers, and never stored.

    Attributes:
        spec: The controller as the user named it.
        make: Makes its contestants. Any file has been read already.
        entries: The driver and the head, where the user has registered them.
        metrics: The metrics that the user has registered.
        identity: Stands in for a `key` where there is none.
    """

    spec: str
    config: Config
    make: Maker
    terms: Terms = DEFAULT_TERMS
    entries: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, Any] = field(default_factory=dict)
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)

    @cached_property
    def key(self) -> str | Opaque:
        """A digest of all that decides the results, or else why there is none."""
        try:
            return fingerprint(
                self.config, self.spec, self.terms, self.make, self.metrics, our_code()
            )
        except Opaque as reason:
            return reason

    @property
    def reusable(self) -> bool:
        """Whether a later run can tell that nothing has changed."""
        return not isinstance(self.key, Opaque)

    def install(self) -> None:
        """Register in this process what the caller had registered."""
        for name, entry in self.entries.items():
            REGISTRIES[name][getattr(self.config, name)] = entry
        for name in users_metrics():  # a cluster's worker may hold those of an earlier sweep
            del METRICS[name]
        METRICS.update(self.metrics)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self._packed,)

    @cached_property
    def _packed(self) -> bytes:
        """Users' code travels by value, since a worker may hold an older import of it."""
        content = {one.name: getattr(self, one.name) for one in fields(self)}
        try:
            return _by_value(content)
        except Exception:  # it holds a lock, a file or the like, so each worker builds its own
            make = partial(_build_there, self.spec, self.config, self.terms)
            return _by_value(content | {"make": make})


def pack(spec: str, config: Config, terms: Terms) -> JobInputs:
    """Read what `spec` stands for now, and refuse a bad name or file."""
    try:
        make = resolve(spec, config, False, terms)
    except (MissingExtra, Unsuited):  # a worker may have the extra; if not, the job says why
        make = partial(_build_there, spec, config, terms)
    return JobInputs(spec, config, make, terms, registered(config), users_metrics())


def users_metrics() -> dict[str, Any]:
    """Return the metrics that are registered and not built in."""
    return {name: metric for name, metric in METRICS.items() if name not in METRICS.built_in}


def _build_there(spec: str, config: Config, terms: Terms) -> list[Contestant]:
    """Build a controller from its name alone, in the process that runs the job."""
    return resolve(spec, config, False, terms)()


@lru_cache(maxsize=64)
def contestants_of(inputs: JobInputs) -> list[Contestant]:
    """Learn a controller once for all the seeds that this process runs."""
    return inputs.make()


def _by_value(thing: Any) -> bytes:
    with _PACKING:
        before = cloudpickle.list_registry_pickle_by_value()
        modules = [
            module
            for name, module in list(sys.modules.items())
            if getattr(module, "__name__", None) == name
            and name not in before
            and _is_users(module)
        ]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(thing))
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def _is_users(module: ModuleType) -> bool:
    """Return whether a module is neither ours, nor Python's, nor an installed library."""
    top = module.__name__.partition(".")[0]
    if top in ("__main__", "__mp_main__", *OURS):
        return top not in OURS
    place = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", [])), "")
    if not place:
        return top not in sys.stdlib_module_names
    return not (place.startswith(sysconfig.get_path("stdlib")) or "-packages" in place)


@lru_cache(maxsize=64)
def _unpack(content: bytes) -> JobInputs:
    """Return the same object for each of its jobs, so that they share its contestants."""
    return JobInputs(**pickle.loads(content))
