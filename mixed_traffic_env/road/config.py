"""The one description of a road that the env, the learner and the baselines all read."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from mixed_traffic_env.errors import InputError, suggest
from mixed_traffic_env.recordings import read_trace
from mixed_traffic_env.road import validation
from mixed_traffic_env.road.fields import Fields
from mixed_traffic_env.road.heads import HEADS
from mixed_traffic_env.road.trace import Trace

RING_VEHICLES = 20


class Config(Fields):
    """A road, its cars and the cost: frozen, and plain data through `to_dict`.

    Each field is a keyword of `gym.make`, a key of a set-up file and a `--set` option.
    Units are SI. Vehicle 0 is the head and vehicles 1 to n follow. docs/configuration.md
    describes every field.
    """

    def __init__(self, /, **fields: Any) -> None:
        if fields.get("road") == "ring":
            fields.setdefault("n_vehicles", RING_VEHICLES)
        try:
            super().__init__(**_with_head_read(fields))
        except ValidationError as error:
            raise InputError(validation.explain(error, fields, Config.model_fields)) from None
        validation.check(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Config) and self._fields() == other._fields()

    def __hash__(self) -> int:
        return hash(tuple(v for v in self._fields().values() if not isinstance(v, dict)))

    def _fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Config.model_fields}

    def replace(self, **changes: Any) -> Self:
        """Return a copy with `changes`. A new `head` drops the old one's `head_options`."""
        return type(self)(**merge(self._fields(), changes))

    def to_dict(self) -> dict[str, Any]:
        """Return every field as data that `json.dumps` takes; a trace is included whole."""
        head = self.head.to_dict() if isinstance(self.head, Trace) else self.head
        return self.model_dump(mode="json", exclude={"head"}) | {"head": head}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Rebuild a configuration from `to_dict`'s data."""
        if not isinstance(data, Mapping):
            raise InputError(f"a configuration is a table of fields, not {type(data).__name__}")
        return cls(**data)


def merge(fields: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay `changes` over `fields`; options belong to the head that they came with."""
    return {**fields, **({"head_options": {}} if "head" in changes else {}), **changes}


def _with_head_read(fields: dict[str, Any]) -> dict[str, Any]:
    """Turn a head given as a path or as stored data into a trace."""
    head = fields.get("head", "random")
    if isinstance(head, Trace) or (isinstance(head, str) and head in HEADS):
        return fields
    if isinstance(head, Mapping) and {"time", "speed"} <= set(head) <= {"time", "speed", "name"}:
        return fields | {"head": Trace(**head)}
    if not isinstance(head, str | os.PathLike):
        raise InputError(f"head={validation.brief(head)}; give a scenario, a path or a Trace")
    if not os.path.exists(Path(head).expanduser()):
        name = os.fspath(head)
        raise InputError(f"head={name!r} is neither a file nor a scenario; {suggest(name, HEADS)}")
    options, names = fields.get("head_options", {}), inspect.signature(read_trace).parameters
    if not isinstance(options, Mapping):
        raise InputError(f"head_options={validation.brief(options)}: it must be a dictionary")
    for name in options:
        if name not in (taken := list(names)[1:]):
            raise InputError(f"head_options: a file has no option {name!r}; {suggest(name, taken)}")
    return fields | {"head": read_trace(head, **options), "head_options": {}}
