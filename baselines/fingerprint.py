"""A digest of everything that one of our objects' behaviour depends on.

Data counts by its content, our own code by its source, and a library by its version. A user's
code has no fingerprint, since it may read anything, so nothing that it made is ever reused.
"""

import hashlib
import inspect
import json
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from mixed_traffic_env import Config
from mixed_traffic_env.road.drivers import DRIVERS
from mixed_traffic_env.road.heads import HEADS
from mixed_traffic_env.road.studies import study_of_older

OURS = ("mixed_traffic_env", "hinf_pi", "baselines")
REGISTRIES: dict[str, Any] = {"driver": DRIVERS, "head": HEADS}
_LIBRARIES = {  # of which our objects are made
    *("builtins", "collections", "copyreg", "functools", "operator", "types"),
    *("flint", "gymnasium", "numpy", "pydantic", "pydantic_core", "scipy", "sympy"),
}
_DEFAULTS = Config().to_dict()


class Opaque(Exception):
    """The object has no fingerprint. The message is a clause that says why."""


def fingerprint(*things: Any) -> str:
    """Return a digest that is the same in any process for the same content, or raise `Opaque`."""
    walk = _Walk()
    try:
        walk.add(things)
    except Opaque:
        raise
    except Exception as error:  # whatever a user's object raises when it is taken apart
        raise Opaque(f"it holds something that cannot be inspected ({error})") from error
    return walk.hash.hexdigest()


@cache
def our_code() -> str:
    """Return a digest of the three packages: their source and the networks that they ship."""
    roots = [Path(str(import_module(name).__file__)).parent for name in OURS]
    paths = sorted(path for root in roots for path in root.rglob("*.*"))
    kept = (p for p in paths if p.is_file() and "__pycache__" not in p.parts)
    return hashlib.sha256("".join(_file_digest(str(path)) for path in kept).encode()).hexdigest()


def registered(road: Config) -> dict[str, Any]:
    """Return what the user has registered under the names in `road`, by field."""
    return {
        field: table[name]
        for field, table in REGISTRIES.items()
        if isinstance(name := getattr(road, field), str) and name not in table.built_in
    }


def is_users(module: ModuleType | None) -> bool:
    """Return whether a module is neither ours, nor Python's, nor an installed library."""
    if module is None or module.__name__ in ("__main__", "__mp_main__"):
        return True
    top = module.__name__.partition(".")[0]
    if top in OURS:
        return False
    place = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", [])), "")
    if not place:
        return top not in sys.stdlib_module_names
    return not (place.startswith(sysconfig.get_path("stdlib")) or "-packages" in place)


@cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


class _Walk:
    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.seen: dict[int, tuple[int, Any]] = {}  # holds each object, so that no id is reused

    def note(self, *words: object) -> None:
        self.hash.update(ascii(words).encode())

    def add(self, thing: Any) -> None:
        kind = type(thing)
        if kind in (type(None), type(...), bool, int, float, complex, str, bytes, range):
            self.note(thing)
        elif kind is tuple:
            self.note("tuple", len(thing))
            for item in thing:
                self.add(item)
        elif id(thing) in self.seen:
            self.note("again", self.seen[id(thing)][0])
        else:
            self.seen[id(thing)] = len(self.seen), thing
            self.note(kind.__qualname__)
            self.add(_parts(thing))


def _parts(thing: Any) -> tuple[Any, ...]:
    """Return what `thing` consists of."""
    if type(thing) is list:
        return tuple(thing)
    if type(thing) is dict or isinstance(thing, MappingProxyType):
        return tuple(thing.items())
    if isinstance(thing, set | frozenset):
        return tuple(sorted(map(fingerprint, thing)))
    if isinstance(thing, np.ndarray | np.generic) and not thing.dtype.hasobject:
        return str(thing.dtype), thing.shape, hashlib.sha256(thing.tobytes()).digest()
    if isinstance(thing, Config):
        return _road(thing)
    if inspect.ismethod(thing):
        return thing.__func__, thing.__self__
    if isinstance(thing, FunctionType):
        _library(thing.__globals__.get("__name__"))  # `functools.wraps` copies `__module__`
        closure = tuple(cell.cell_contents for cell in thing.__closure__ or ())
        return (*_named(thing), closure)
    if isinstance(inner := getattr(thing, "py_func", None), FunctionType):  # Numba's
        return (inner,)
    if inspect.isclass(thing) or isinstance(reduced := thing.__reduce_ex__(4), str):
        return _named(thing)
    # Any other object is taken apart as `copy` would. Nothing is stored or loaded as a pickle.
    return (type(thing), *(tuple(p) if isinstance(p, Iterator) else p for p in reduced))


def _road(road: Config) -> tuple[Any, ...]:
    """The fields that are set, so that a new field changes no digest, and what is registered.

    What is built in keeps its episodes from release to release, so its name is enough.
    """
    fields = {name: value for name, value in road.to_dict().items() if value != _DEFAULTS[name]}
    fields["study"] = road.study
    if road.study == study_of_older(fields):  # so that networks cached by a release are found
        del fields["study"]
    own = (getattr(entry, "acceleration", entry) for entry in registered(road).values())
    functions = (value for _, value in road if callable(value))
    return json.dumps(fields, sort_keys=True), *own, *functions


def _named(thing: Any) -> tuple[str, ...]:
    """A function or class of ours or of a library."""
    return (*_library(thing.__module__), thing.__qualname__)


def _library(name: str | None) -> tuple[str, str]:
    top = (name or "").partition(".")[0]
    if name and top in OURS:
        return name, _file_digest(str(sys.modules[name].__file__))
    if not name or top.lstrip("_") not in _LIBRARIES:
        raise Opaque(f"it runs code from {name or 'elsewhere'}, which may have changed")
    return name, str(getattr(sys.modules.get(top), "__version__", sys.version_info[:2]))
