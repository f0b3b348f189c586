"""Where the results of tuning and training are kept, under a fingerprint of what made them.

Data counts by its content, our own code by its name, and a library by its version. A user's code
has no fingerprint, since it may read anything, so nothing that it made is ever reused.
"""

import atexit
import hashlib
import inspect
import json
import os
import shutil
import sys
import tempfile
import uuid
import warnings
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from mixed_traffic_env import Config, InputError
from mixed_traffic_env.road.drivers import DRIVERS
from mixed_traffic_env.road.heads import HEADS
from mixed_traffic_env.support.files import check_writable

OURS = ("mixed_traffic_env", "hinf_pi", "baselines")
REGISTRIES: dict[str, Any] = {"driver": DRIVERS, "head": HEADS}
_LIBRARIES = {  # of which our objects are made
    *("builtins", "collections", "copyreg", "functools", "operator", "types"),
    *("flint", "gymnasium", "numpy", "pydantic", "pydantic_core", "scipy", "sympy"),
}


class Opaque(Exception):
    """The object has no fingerprint. The message is a clause that says why."""


def cache_path(name: str, *sources: object) -> Path:
    """Return the place in the cache for what `sources` make; a new one if none can be trusted."""
    try:
        entry = f"{name}-{fingerprint(*sources)}"
    except Opaque as reason:
        warnings.warn(f"{name} is not cached for this road, since {reason}", stacklevel=2)
        return _scratch() / f"{name}-{uuid.uuid4().hex}"
    folder = cache_folder()
    if not os.path.exists(folder / entry):
        try:
            check_writable(folder / entry)
        except InputError:
            return _scratch() / entry
    return folder / entry


def cache_folder() -> Path:
    """Return the cache. With no home folder, it lasts as long as the process."""
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    folder = os.path.expanduser(os.environ.get("MIXED_TRAFFIC_CACHE") or f"{home}/mixed-traffic")
    return _scratch() if folder.startswith("~") else Path(folder)


def is_lasting(path: Path) -> bool:
    """Return whether a path from `cache_path` outlives this process."""
    return not (_scratch.cache_info().currsize and path.is_relative_to(_scratch()))


@cache
def _scratch() -> Path:
    folder = tempfile.mkdtemp(prefix="mixed-traffic-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def registered(road: Config) -> dict[str, Any]:
    """Return what the user has registered under the names in `road`, by field."""
    return {
        field: table[name]
        for field, table in REGISTRIES.items()
        if isinstance(name := getattr(road, field), str) and name not in table.built_in
    }


def own_code(road: Config) -> str:
    """Name the fields in which `road` runs a user's code, as in "driver and reward"."""
    return " and ".join([*registered(road), *(field for field, value in road if callable(value))])


@cache
def our_code() -> str:
    """Return a digest of the three packages: their source and the networks that they ship."""
    roots = [Path(str(import_module(name).__file__)).parent for name in OURS]
    paths = sorted(path for root in roots for path in root.rglob("*.*"))
    kept = (path for path in paths if path.is_file() and "__pycache__" not in path.parts)
    return hashlib.sha256(b"".join(path.read_bytes() for path in kept)).hexdigest()


def fingerprint(*things: Any) -> str:
    """Return a digest that is the same in any process for the same content, or raise `Opaque`."""
    try:
        return hashlib.sha256(ascii(_content(things)).encode()).hexdigest()[:24]
    except Opaque:
        raise
    except Exception as error:  # whatever a user's object raises when it is taken apart
        raise Opaque(f"it holds something that cannot be inspected ({error})") from error


def _content(thing: Any) -> Any:
    """Return `thing` as nested lists of plain values."""
    if type(thing) in (type(None), type(...), bool, int, float, complex, str, bytes, range):
        return thing
    return [type(thing).__qualname__, *map(_content, _parts(thing))]


def _parts(thing: Any) -> tuple[Any, ...]:
    if type(thing) in (tuple, list):
        return tuple(thing)
    if type(thing) in (dict, MappingProxyType):
        return tuple(thing.items())
    if isinstance(thing, set | frozenset):
        return tuple(sorted(map(fingerprint, thing)))
    if isinstance(thing, np.ndarray | np.generic) and not thing.dtype.hasobject:
        return str(thing.dtype), thing.shape, hashlib.sha256(thing.tobytes()).digest()
    if isinstance(thing, Config):
        if fields := own_code(thing):
            raise Opaque(f"it runs your own {fields}, which may have changed")
        return (json.dumps(thing.to_dict(), sort_keys=True),)
    if inspect.ismethod(thing):
        return thing.__func__, thing.__self__
    if inspect.isfunction(inner := getattr(thing, "py_func", None)):  # Numba's
        return (inner,)
    if inspect.isfunction(thing):  # whose `__module__` may be one that `functools.wraps` copied
        closure = (cell.cell_contents for cell in thing.__closure__ or ())
        return _release(thing.__globals__.get("__name__")), thing.__qualname__, *closure
    if inspect.isclass(thing) or isinstance(reduced := thing.__reduce_ex__(4), str):
        return _release(thing.__module__), thing.__qualname__
    # Any other object is taken apart as `copy` would. Nothing is stored or loaded as a pickle.
    return (type(thing), *(tuple(p) if isinstance(p, Iterator) else p for p in reduced))


def _release(module: str | None) -> str:
    """Return the name and the version of a module of ours or of a library."""
    top = (module or "").partition(".")[0]
    if top.lstrip("_") not in (*OURS, *_LIBRARIES):
        raise Opaque(f"it runs code from {module or 'elsewhere'}, which may have changed")
    return f"{module} {getattr(sys.modules.get(top), '__version__', sys.version_info[:2])}"
