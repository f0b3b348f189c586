"""Which road controllers practise on, and where the results of that practice are kept."""

import hashlib
import json
import os
from importlib.metadata import version
from pathlib import Path

from baselines.controllers import trips
from mixed_traffic_env import Config, Trace

FIRST_EVALUATION_SEED = 1_000_000


def training_road(config: Config) -> Config:
    """Return the road to train or tune on for `config`.

    A head that is the same for every seed would be the test itself, so a random family stands
    in for it. A noisy ring keeps its scenario: its episodes differ through the noise.
    """
    if config.follows_head and config.scenario.follows:
        return config.replace(head=trips.TRIPS, duration=trips.DURATION, equilibrium="follow")
    varies = config.head == "random" or config.scenario.seeded
    noisy_ring = (
        config.road == "ring" and config.driver_noise and not isinstance(config.head, Trace)
    )
    equilibrium = "follow" if config.follows_head else "fixed"
    if varies or noisy_ring:
        return config.replace(equilibrium=equilibrium)
    duration = config.duration if config.road == "ring" else None
    return config.replace(head="random", duration=duration, equilibrium=equilibrium)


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
