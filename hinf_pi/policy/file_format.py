"""The JSON form of a policy. docs/reference/policy-file.md is the specification."""

import hashlib
import json
import os
from pkgutil import resolve_name
from typing import Any

from pydantic import ValidationError

from hinf_pi.models.stored import Positive, Stored, cause_of
from hinf_pi.policy.kinds import CERTIFICATES, LAWS, MODELS
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.support.files import PathLike, check_version, read_text, write_whole

FORMAT_VERSION = 2
MAX_BYTES = 200_000_000
REMEDY = "get a fresh copy, or write one with hinf-pi learn"

Json = dict[str, Any]


class _Action(Stored):
    scale: Positive
    clip: bool


class _File(Stored):
    format_version: int
    gamma: Positive
    notes: tuple[str, ...]
    action: _Action
    law: dict[str, Json]
    model: dict[str, Json]
    certificate: dict[str, Json] | None
    checksum: str


def write(path: PathLike, policy: Any) -> None:
    """Write a `Policy` whole, with one top-level field to a line.

    It gets the first version that can hold its law, so that earlier releases open what they can.
    """
    data: Json = {
        "format_version": getattr(policy.law, "format_version", 1),
        "gamma": policy.gamma,
        "notes": policy.notes,
        "action": {"scale": policy.action_scale, "clip": policy.clip},
        "law": _named(policy.law, LAWS),
        "model": _named(policy.model, MODELS),
        "certificate": None if policy.proof is None else _named(policy.proof, CERTIFICATES),
    }
    data["checksum"] = checksum(data)
    lines = (f'  "{name}": {json.dumps(value, allow_nan=False)}' for name, value in data.items())
    write_whole(_checked(path), "{\n" + ",\n".join(lines) + "\n}\n")


def checksum(data: Json) -> str:
    """Return the SHA-256 of all other fields, whatever their layout and the numbers' spelling."""
    fields = {name: value for name, value in data.items() if name != "checksum"}
    plain = json.loads(json.dumps(fields), parse_int=_number, parse_float=_number)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _number(text: str) -> float:
    return float(text) + 0.0  # -0.0 becomes 0.0


def _checked(path: PathLike) -> PathLike:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path={brief(path)}; give the path of a policy file")
    return path


def read(path: PathLike) -> tuple[tuple[Any, ...], bool]:
    """Return the fields of a `Policy`, and whether the file is as it was written."""
    data = _parse(path)
    try:
        return _fields(_File.from_data(data)), data["checksum"] == checksum(data)
    except ValidationError as error:
        raise InputError(f"{path} is damaged {cause_of(error)}; {REMEDY}") from None
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}; {REMEDY}") from None


def _parse(path: PathLike) -> Json:
    try:
        text = read_text(_checked(path), max_bytes=MAX_BYTES)
        data = json.loads(text, object_pairs_hook=_table)
    except InputError as error:
        if isinstance(error.__cause__, UnicodeDecodeError):
            raise InputError(f"{path} is not a policy file: it is not text; {REMEDY}") from None
        raise
    except (ValueError, RecursionError) as error:
        cause = "is cut short or damaged" if '"format_version"' in text else "is not a policy file"
        raise InputError(f"{path} {cause}: it is not valid JSON ({error}); {REMEDY}") from None
    if not isinstance(data, dict) or not {"format_version", "gamma"} <= set(data):
        raise InputError(f"{path} is not a policy file: it lacks format_version or gamma; {REMEDY}")
    check_version(path, data["format_version"], FORMAT_VERSION)
    return data


def _table(pairs: list[tuple[str, Any]]) -> Json:
    """Refuse a repeated key: a reader might see one gamma while the check uses another."""
    table = dict(pairs)
    if len(table) < len(pairs):
        raise ValueError("a key occurs twice")
    return table


def _fields(file: _File) -> tuple[Any, ...]:
    model = _built("model", file.model, MODELS)
    law = _built("law", file.law, LAWS, model.shape)
    stored = file.certificate
    proof = None if stored is None else _built("certificate", stored, CERTIFICATES)
    return model, law, file.gamma, proof, file.notes, file.action.scale, file.action.clip


def _built(name: str, stored: Json, kinds: dict[str, str], *more: Any) -> Any:
    if len(stored) != 1 or not set(stored) <= set(kinds):
        raise InputError(f"its {name} must be one of {' or '.join(kinds)}, not {brief([*stored])}")
    ((kind, data),) = stored.items()
    return resolve_name(kinds[kind]).from_data(data, *more)


def _named(part: Any, kinds: dict[str, str]) -> Json:
    """Return the part's data under the name of its class, or of its nearest base, in `kinds`."""
    names = {place: name for name, place in kinds.items()}
    for base in type(part).__mro__:
        if name := names.get(f"{base.__module__}:{base.__name__}"):
            return {name: part.to_data()}
    raise InputError(f"a {type(part).__name__} cannot be saved; add it to hinf_pi.policy.kinds")
