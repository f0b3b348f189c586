"""Where the results of tuning and training are kept."""

import hashlib
import json
import os
from importlib.metadata import version
from pathlib import Path

from mixed_traffic_env import Config


def cache_path(name: str, road: Config, *more: object) -> Path:
    """Return the place in the cache of controller `name` on `road`, in this release."""
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    folder = Path(os.environ.get("MIXED_TRAFFIC_CACHE") or Path(home, "mixed-traffic"))
    key = json.dumps([version("mixed-traffic"), road.to_dict(), _own_code(road), repr(more)])
    return folder.expanduser() / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


def _own_code(road: Config) -> list[str]:
    """Fingerprint the driver and the head, which users may register again under one name."""
    functions = (road.driver_model.acceleration, road.scenario.function)
    codes = [f.__code__ for f in functions if hasattr(f, "__code__")]
    numbers = [c for code in codes for c in code.co_consts if isinstance(c, int | float)]
    return [code.co_code.hex() for code in codes] + [repr(numbers), repr(road.parameters)]
