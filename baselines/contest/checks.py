"""Checks of the arguments that the contest's functions share."""

from numbers import Integral

from mixed_traffic_env.errors import InputError


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """Return `value`, having checked that it is an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name}={value!r}; give a whole number from {low:,} to {high:,}")
    return int(value)
