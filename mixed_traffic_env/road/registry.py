"""The tables to which users add their own drivers, heads, metrics and controllers."""

import multiprocessing
import re
from typing import TypeVar

from mixed_traffic_env.errors import InputError, suggest

T = TypeVar("T")


class Registry(dict[str, T]):
    """Entries by name. Those that it is made with are built in, and cannot be replaced."""

    def __init__(self, kind: str, built_in: dict[str, T]) -> None:
        super().__init__(built_in)
        self.kind, self.built_in = kind, frozenset(built_in)

    def __missing__(self, name: str) -> T:
        raise InputError(f"{self.kind}={name!r} is not registered; {self.remedy(name)}")

    def add(self, name: str, entry: T) -> None:
        """Add a user's entry, or replace it."""
        if name in self.built_in:
            raise InputError(f"name={name!r} is a built-in {self.kind}; choose another name")
        self[name] = entry

    def spelled(self, name: str) -> str:
        """Return the registered name that differs from `name` only by case, or else `name`."""
        alike = [known for known in self if known.lower() == name.lower()]
        return alike[0] if len(alike) == 1 else name

    def remedy(self, name: str) -> str:
        """Say what to do about an unknown name."""
        if multiprocessing.parent_process() is None and re.fullmatch(r"\w[\w.]*:[\w.]+", name):
            return (
                f"files and keywords run no code, so call register_{self.kind}, or if you trust "
                f"that function, give the command --{self.kind} {name}"
            )
        if multiprocessing.parent_process() is None:
            return suggest(self.spelled(name), self)
        return (
            f"a worker process does not inherit register_{self.kind}, so call it in the function "
            f"that makes the env, or outside `if __name__ == '__main__'`; or {suggest(name, self)}"
        )
