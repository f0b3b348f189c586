"""Refusals that every package makes: of a number out of range, and of work without its extra."""

import math
from importlib.util import find_spec
from numbers import Integral, Real
from typing import Any

from gymnasium.error import DependencyNotInstalled

from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.support.words import listed

EXTRAS = {  # the modules by which each is known
    "control": ["control"],
    "dask": ["distributed"],
    "multi": ["pettingzoo"],
    "onnx": ["onnx"],
    "pilot": ["jax", "optax"],
    "rl": ["stable_baselines3"],
    "sumo": ["libsumo"],
    "video": ["pygame"],
}


class MissingExtra(InputError, DependencyNotInstalled):
    """The work needs an optional dependency. The message says how to install it."""


def require(subject: str, *extras: str) -> None:
    """Refuse `subject` unless these extras are installed. Nothing is imported."""
    if missing := [extra for extra in extras if not all(map(find_spec, EXTRAS[extra]))]:
        raise MissingExtra(
            f"{subject} needs the extra {listed(missing)}: "
            f'run pip install ".[{",".join(missing)}]" in a clone of mixed-traffic'
        )


def is_within(value: Any, low: float, high: float) -> bool:
    """Return whether `value` is a number from `low` to `high`. True and NaN are none."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and bool(low <= value <= high)


def number(name: str, value: Any, low: float, high: float, unit: str = "") -> float:
    """Return `value`, having checked that it is a number from `low` to `high`."""
    if not is_within(value, low, high):
        span = f"from {low:,g} to {high:,g} {unit}".rstrip()
        raise InputError(f"{name}={brief(value)}; give a number {span}")
    return float(value)


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return `value`, having checked that it is an integer from `low` to `high`."""
    if not (isinstance(value, Integral) and is_within(value, low, high)):
        end = "up" if high == math.inf else f"to {high:,}"
        raise InputError(f"{name}={brief(value)}; give a whole number from {low:,} {end}")
    return int(value)
