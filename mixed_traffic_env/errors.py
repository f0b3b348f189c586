"""The error that every package raises on bad input, and the parts of its messages."""

import reprlib
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """An argument or file that cannot be used. The message names the cause and the remedy."""


def brief(value: object) -> str:
    """Return a value's repr, cut to fit a message."""
    return reprlib.repr(value)


def suggest(name: str, choices: Iterable[str]) -> str:
    """Return the remedy for an unknown name: the closest choice, or else all of them."""
    known = list(choices)
    close = get_close_matches(name, known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
