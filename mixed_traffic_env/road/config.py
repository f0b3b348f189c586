"""The one description of a road that the env, the learner and the baselines all read."""

import inspect
import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
from pydantic import BaseModel, ValidationError
from pydantic_core import to_jsonable_python

from mixed_traffic_env.errors import InputError, brief, suggest
from mixed_traffic_env.recordings import read_trace
from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.road import validation
from mixed_traffic_env.road.fields import Fields, name_of
from mixed_traffic_env.road.heads import HEADS
from mixed_traffic_env.road.studies import study_of_older

RING_VEHICLES = 20


class _OwnMembers(type(BaseModel)):  # type: ignore[misc]
    """Keeps pydantic's 500 lines of members out of `help(Config)`."""

    def __dir__(cls) -> list[str]:
        return sorted(
            name for name in set(super().__dir__()) - set(dir(BaseModel)) if name[0] != "_"
        )


class Config(Fields, metaclass=_OwnMembers):
    """A road, its cars and the cost: frozen, and plain data through `to_dict`.

    Each field is a keyword of `gym.make` and `make_config`, a key of a set-up file and a `--set`
    option. Vehicle 0 is the head and vehicles 1 to n follow. v* is the equilibrium speed.

    Example:
        >>> Config(n_vehicles=5, cavs=[1, 3]).replace(speed=12).equilibrium_speed
        12.0
    """

    def __init__(self, /, **fields: Any) -> None:
        fields = _without_numpy(fields)
        if fields.get("road") == "ring":
            fields.setdefault("n_vehicles", RING_VEHICLES)
        try:
            super().__init__(**_with_head_read(fields))
        except ValidationError as error:
            raise InputError(validation.explain(error, fields, Config.model_fields)) from None
        vars(self).update({name: _FrozenTable(v) for name, v in self if isinstance(v, dict)})
        validation.check(self)

    def __setattr__(self, name: str, value: Any) -> None:
        raise InputError(f"a Config is frozen; use config.replace({name}=...) for a changed copy")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Config) and self._fields() == other._fields()

    def __hash__(self) -> int:
        return hash(tuple(v for v in self._fields().values() if not isinstance(v, dict)))

    def _fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Config.model_fields}

    def replace(self, **changes: Any) -> Self:
        """Return a copy with `changes`. A new `head` drops the old one's `head_options`."""
        return type(self)(**merge(self._fields(), changes))

    def plain(self) -> Self:
        """Return the same road with the full observation and the plain action."""
        return self if self.is_plain else self.replace(observation="state", action="acceleration")

    def to_dict(self) -> dict[str, Any]:
        """Return every field as data that `json.dumps` takes: traces whole, functions by name."""
        head: Any = self.head.to_dict() if isinstance(self.head, Trace) else self.head
        special = {
            "head_options": to_jsonable_python(self.head_options, fallback=np.ndarray.tolist),
            "observation": name_of(self.observation),
            "reward": name_of(self.reward),
            "head": [trace.to_dict() for trace in head] if isinstance(head, tuple) else head,
        }
        return self.model_dump(mode="json", exclude=set(special)) | special

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Rebuild a configuration from `to_dict`'s data, of this release or an earlier one."""
        if not isinstance(data, Mapping):
            raise InputError(f"a configuration is a table of fields, not {type(data).__name__}")
        return cls(**{"study": study_of_older(data), **data})


def _describe_fields() -> str:
    lines = []
    for name, field in Config.model_fields.items():
        default = repr(field.get_default(call_default_factory=True)).replace("'", '"')
        text = f"{name}: {' '.join((field.description or '').split())} Default: {default}."
        lines += textwrap.wrap(text, 92, initial_indent=" " * 4, subsequent_indent=" " * 8)
    return "\n".join(["Attributes:", *lines])


Config.__doc__ = f"{inspect.cleandoc(Config.__doc__ or '')}\n\n{_describe_fields()}"
Config.__signature__ = inspect.Signature(
    [inspect.Parameter("fields", inspect.Parameter.VAR_KEYWORD)]
)


class _FrozenTable(dict[str, Any]):
    """A field's dictionary. A change to it would not reach a road that is already built."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError("a Config is frozen, and its tables too; use config.replace(...)")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _FrozenTable, (dict(self),)


def merge(fields: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay `changes` over `fields`; options belong to the head that they came with."""
    return {**fields, **({"head_options": {}} if "head" in changes else {}), **changes}


def _without_numpy(value: Any) -> Any:
    """Turn NumPy's numbers into Python's, in tables too."""
    if isinstance(value, dict):
        return {key: _without_numpy(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.generic) else value


def _with_head_read(fields: dict[str, Any]) -> dict[str, Any]:
    """Turn each head that is given as a path or as stored data into a trace."""
    head, options = fields.get("head", "random"), fields.get("head_options", {})
    if isinstance(head, str) and head in HEADS:
        return fields
    if not isinstance(options, Mapping):
        raise InputError(f"head_options={brief(options)}: it must be a dictionary")
    several = isinstance(head, list | tuple)
    heads = head if several else [head]
    if not heads:
        raise InputError("head is an empty list; give one recording or more")
    traces = tuple(_trace(one, options, several) for one in heads)
    left = {} if any(isinstance(one, str | os.PathLike) for one in heads) else options
    return fields | {"head": traces if several else traces[0], "head_options": left}


def _trace(head: Any, options: Mapping[str, Any], listed: bool) -> Trace:
    if isinstance(head, Trace):
        return head
    if isinstance(head, Mapping) and {"time", "speed"} <= set(head) <= {"time", "speed", "name"}:
        return Trace(**head)
    if not isinstance(head, str | os.PathLike):
        raise InputError(f"head={brief(head)}; give a scenario, a path or a Trace")
    if not (name := os.fspath(head)).strip():
        raise InputError(f"head is empty; give a recording's path, or one of {', '.join(HEADS)}")
    if os.path.isdir(path := Path(head).expanduser()):
        raise InputError(f"head={name!r} is a folder; give a recording in it, or a list of them")
    if not os.path.exists(path):
        if listed:
            raise InputError(f"head lists {name!r}, which is no file; list only recordings")
        remedy = HEADS.remedy(name)
        raise InputError(f"head={name!r} is neither a file nor a scenario; {remedy}")
    taken = list(inspect.signature(read_trace).parameters)[1:]
    if wrong := next((option for option in options if option not in taken), None):
        raise InputError(f"head_options: a file has no option {wrong!r}; {suggest(wrong, taken)}")
    return read_trace(head, **options)
