"""Numba's disk cache, used where it works and done without where it does not."""

import zlib
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import Any

from numba import njit


def disk_cached(
    function: Callable[..., Any], watching: Collection[str] = (), **options: Any
) -> Callable[..., Any]:
    """Return `njit(cache=True, **options)(function)`, to be called from Python.

    It also runs where no folder can be written, and replaces a damaged cache file. The function
    itself must raise nothing, since any error is put down to the cache.

    Args:
        watching: The names of other modules or packages whose code or constants it uses. By
            itself, Numba notices only an edit of the function's own file.
    """
    name, options = function.__qualname__, options | {"no_cfunc_wrapper": True}  # as in `compiled`
    if watching:  # Numba names the cache's files after the function
        function.__qualname__ = f"{name}_{_checksum(watching)}"
    try:
        compiled = njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written
        compiled = njit(**options)(function)
    function.__qualname__ = name

    @wraps(function)  # the exports read the function's source
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        try:
            return compiled(*arguments)
        except Exception:  # a damaged file can raise anything while it is unpickled
            with suppress(OSError):
                compiled.recompile()  # empties the cache's index, so that it is written anew
                return compiled(*arguments)
            compiled = njit(**options)(function)
            return compiled(*arguments)

    return call


def _checksum(modules: Collection[str]) -> int:
    paths = []
    for name in sorted(modules):
        path = Path(str(import_module(name).__file__))
        paths += sorted(path.parent.rglob("*.py")) if path.stem == "__init__" else [path]
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))
