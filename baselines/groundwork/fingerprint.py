"""A digest of everything that a Python object's behaviour depends on, or the reason for none.

A user's function is followed through its constants, defaults, closure, globals and all that it
calls. An installed library counts by its version, and our own code by its source. Code that may
read anything else, such as a file or a global random
generator, has no fingerprint: a false alarm only costs a second run.
"""

import dis
import hashlib
import inspect
import json
import os
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mixed_traffic_env import Config
from mixed_traffic_env.road.drivers import DRIVERS
from mixed_traffic_env.road.heads import HEADS
from mixed_traffic_env.road.studies import study_of_older

OURS = ("mixed_traffic_env", "hinf_pi", "baselines")
REGISTRIES: dict[str, Any] = {"driver": DRIVERS, "head": HEADS}
# Libraries that compute from their arguments alone, but for the names in _READS.
_COMPUTING = {
    *("abc", "bisect", "builtins", "cmath", "collections", "copy", "copyreg", "dataclasses"),
    *("enum", "functools", "heapq", "itertools", "math", "operator", "statistics", "types"),
    *("typing", "warnings", "os", "posix", "nt", "posixpath", "ntpath", "genericpath"),
    *("control", "cvxpy", "flint", "gymnasium", "numba", "numpy", "pydantic", "scipy", "sympy"),
}
_READS = re.compile(
    r"read(_.*|line.*|link)?|load.*|.*_load|.*open|from(file|regex)|genfromtxt|memmap|io"
    r"|environb?|getenvb?|getcwd|listdir|scandir|walk|l?stat|get(size|mtime)|system|input"
    r"|eval|exec|getattr|globals|vars|__import__|__dict__"
    r"|u?random|RandomState|default_rng|rvs|sample"  # these may use a global generator
)
_FILE_NAME = re.compile(r"(?i)\.(csv|json|npy|npz|parquet|pkl|pt|toml|txt|xlsx|xml|zip)$")
_IGNORED_MEMBERS = {"__dict__", "__weakref__", "_abc_impl", "__slotnames__", "__annotations__"}
_IGNORED_MEMBERS |= {"__dataclass_fields__", "__dataclass_params__", "__orig_bases__", "__repr__"}
_DEFAULTS = Config().to_dict()
MAX_OBJECTS = 2_000_000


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
    if top in OURS or top in _COMPUTING:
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
        self.users_code = 0

    def note(self, *words: object) -> None:
        self.hash.update(ascii(words).encode())

    def add(self, thing: Any) -> None:
        kind = type(thing)
        if self.users_code and (
            isinstance(thing, PurePath) or (kind is str and _names_a_file(thing))
        ):
            raise Opaque(f"it may read the file {os.fspath(thing)!r}")
        if kind in (type(None), type(...), bool, int, float, complex, str, bytes, range):
            self.note(thing)
        elif kind is tuple:
            self.note("tuple", len(thing))
            for item in thing:
                self.add(item)
        elif id(thing) in self.seen:
            self.note("again", self.seen[id(thing)][0])
        elif len(self.seen) > MAX_OBJECTS:
            raise Opaque(f"it holds over {MAX_OBJECTS:,} objects")
        else:
            self.seen[id(thing)] = len(self.seen), thing
            self.note(kind.__qualname__)
            self.add(self.parts(thing))

    def parts(self, thing: Any) -> tuple[Any, ...]:
        """Return what `thing` consists of."""
        if type(thing) is list:
            return tuple(thing)
        if type(thing) is dict or isinstance(thing, type(vars(object))):
            return tuple(thing.items())
        if isinstance(thing, set | frozenset):
            return tuple(sorted(map(fingerprint, thing)))
        if isinstance(thing, np.ndarray | np.generic) and not thing.dtype.hasobject:
            return str(thing.dtype), thing.shape, hashlib.sha256(thing.tobytes()).digest()
        if isinstance(thing, Config):
            return _road(thing)
        if isinstance(thing, CodeType):
            signature = thing.co_argcount, thing.co_kwonlyargcount, thing.co_varnames
            code = thing.co_code, thing.co_exceptiontable, thing.co_consts, thing.co_names
            return (*code, *signature)
        if isinstance(thing, ModuleType):
            return self.module(thing)
        if isinstance(thing, staticmethod | classmethod):
            return (thing.__func__,)
        if isinstance(thing, property):
            return thing.fget, thing.fset
        if isinstance(thing, cached_property):
            return (thing.func,)
        if inspect.ismethod(thing):
            return thing.__func__, thing.__self__
        if isinstance(thing, FunctionType):
            return self.function(thing)
        if inspect.isclass(thing):
            return self.users_class(thing) if _is_users(thing) else _published(thing)
        if isinstance(inner := getattr(thing, "py_func", None), FunctionType):  # Numba's
            return (inner,)
        return self.instance(thing)

    def instance(self, thing: Any) -> tuple[Any, ...]:
        """Take an object apart as `copy` would. Nothing is stored or loaded as a pickle."""
        if isinstance(thing, np.ufunc):
            homes = (sys.modules.get(name) for name in ("numpy", "scipy.special"))
            (home,) = (m for m in homes if m and getattr(m, thing.__name__, None) is thing)
            return (*_library(home.__name__), thing.__name__)
        if inspect.ismemberdescriptor(thing):
            return (thing.__name__,)
        if isinstance(reduced := thing.__reduce_ex__(4), str):
            wrapped = getattr(thing, "__wrapped__", None)
            return (wrapped,) if wrapped and _is_users(thing) else _published(thing)
        if reduced[0] is getattr:  # a method of a built-in object
            return tuple(reduced[1])
        return (type(thing), *(tuple(p) if isinstance(p, Iterator) else p for p in reduced))

    def module(self, module: ModuleType) -> tuple[Any, ...]:
        """A user's module is all that it defines."""
        if _READS.fullmatch(module.__name__.rpartition(".")[2]):
            raise Opaque(f"it may read from outside, through {module.__name__}")
        if not is_users(module):
            return _library(module.__name__)
        return self.of_user(*(item for item in vars(module).items() if item[0][:2] != "__"))

    def users_class(self, kind: type) -> tuple[Any, ...]:
        members = (item for item in vars(kind).items() if item[0] not in _IGNORED_MEMBERS)
        return self.of_user(kind.__qualname__, type(kind), kind.__bases__, *members)

    def function(self, function: FunctionType) -> tuple[Any, ...]:
        closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
        if not _is_users(function):
            return (*_published(function), closure)
        used = tuple(_uses(function.__code__, function.__globals__))
        defaults = function.__defaults__, function.__kwdefaults__
        return self.of_user(function.__code__, used, defaults, closure, vars(function))

    def of_user(self, *parts: Any) -> tuple[()]:
        """Add `parts` now, watching for the names of files."""
        self.users_code += 1
        self.add(parts)
        self.users_code -= 1
        return ()


def _road(road: Config) -> tuple[Any, ...]:
    """The fields that are set, so that a new field changes no digest, and the user's code.

    What is built in keeps its episodes from release to release, so its name is enough.
    """
    fields = {name: value for name, value in road.to_dict().items() if value != _DEFAULTS[name]}
    fields["study"] = road.study
    if road.study == study_of_older(fields):  # so that networks cached by a release are found
        del fields["study"]
    own = (getattr(entry, "acceleration", entry) for entry in registered(road).values())
    functions = (value for _, value in road if callable(value))
    return json.dumps(fields, sort_keys=True), *own, *functions


def _is_users(thing: Any) -> bool:
    return is_users(sys.modules.get(getattr(thing, "__module__", None) or ""))


def _published(thing: Any) -> tuple[Any, ...]:
    """A library's function or class, or one of ours."""
    if _READS.fullmatch(name := getattr(thing, "__name__", "")):
        raise Opaque(f"it may read from outside, through {name}")
    return (*_library(thing.__module__), getattr(thing, "__qualname__", name))


def _library(name: str) -> tuple[str, str]:
    top = name.partition(".")[0]
    if top in OURS:
        return name, _file_digest(str(sys.modules[name].__file__))
    if top.lstrip("_") not in _COMPUTING and top != "pydantic_core":
        raise Opaque(f"it uses {top}, which may read from outside")
    return name, str(getattr(sys.modules.get(top), "__version__", sys.version_info[:2]))


def _uses(code: CodeType, scope: Mapping[str, Any]) -> Iterator[Any]:
    """Yield the globals whose names `code` mentions, as variables or as attributes."""
    if dis.opmap["IMPORT_NAME"] in code.co_code[::2]:
        raise Opaque(f"it imports a module inside {code.co_name}")
    for name in code.co_names:
        if name in scope:
            yield name, scope[name]
        if _READS.fullmatch(name):
            raise Opaque(f"it may read from outside, through {name}")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _uses(constant, scope)


def _names_a_file(text: str) -> bool:
    looks_like_a_path = len(text) > 2 and bool(set(text) & set("./\\"))
    return bool(_FILE_NAME.search(text)) or (looks_like_a_path and os.path.exists(text))
