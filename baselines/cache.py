"""Where the results of tuning and training are kept."""

import atexit
import os
import shutil
import tempfile
import uuid
import warnings
from functools import cache
from pathlib import Path

from baselines.fingerprint import Opaque, fingerprint
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.support.files import check_writable


def content_key(road: Config, *more: object) -> str:
    """Return a digest of a road and of `more`.

    Raises:
        Opaque: Some of it has no fingerprint, so nothing made from it may be reused.
    """
    return fingerprint(road, more)[:24]


def cache_path(name: str, road: Config, *more: object) -> Path:
    """Return the place in the cache for `name` on `road`; a new one where none can be trusted."""
    try:
        entry = f"{name}-{content_key(road, *more)}"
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
