"""Refusals: of a bad argument, and of a controller that cannot run."""

from numbers import Integral

from mixed_traffic_env.errors import InputError


class MissingExtra(InputError):
    """The controller needs an optional dependency. The message says how to install it."""


class Unsuited(InputError):
    """The controller makes no sense on this road. The message says why."""


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """Return `value`, having checked that it is an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name}={value!r}; give a whole number from {low:,} to {high:,}")
    return int(value)
