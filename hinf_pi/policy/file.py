"""Policies as JSON files. docs/policy-format.md is the specification."""

import hashlib
import json
import os
from typing import Any, Literal

from pydantic import ValidationError

from hinf_pi.models.system import System
from hinf_pi.models.traffic import Positive, Record, Traffic
from hinf_pi.policy.claim import CertificateError, Claim
from hinf_pi.policy.controller import Policy, shape_of
from hinf_pi.policy.linear_law import Law, LinearLaw
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.quadratic.certificate import QuadraticCertificate
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.validation import brief
from mixed_traffic_env.support.files import PathLike, read_text, write_whole

FORMAT_VERSION = 1
MAX_BYTES = 200_000_000
_REMEDY = "get a fresh copy, or write one with hinf-pi learn"

Table = dict[str, Any]


class _Action(Record):
    scale: Positive
    clip: bool


class _File(Record):
    format_version: Literal[1]
    gamma: Positive
    notes: tuple[str, ...]
    action: _Action
    law: dict[str, Table]
    model: dict[str, Table]
    certificate: dict[str, Table] | None
    checksum: str


def save(policy: Policy, path: PathLike) -> None:
    """Write `policy` whole, with one top-level field to a line."""
    model, proof = policy.model, policy.proof
    certificate = None if proof is None else {"sos": proof}
    if isinstance(proof, QuadraticCertificate):
        certificate = {"quadratic": proof.to_data()}
    data: Table = {
        "format_version": FORMAT_VERSION,
        "gamma": policy.gamma,
        "notes": policy.notes,
        "action": {"scale": policy.action_scale, "clip": policy.clip},
        "law": {
            "linear" if isinstance(policy.law, LinearLaw) else "polynomial": policy.law.to_data()
        },
        "model": {"system": model.to_data()}
        if isinstance(model, System)
        else {"traffic": model.model_dump(mode="json")},
        "certificate": certificate,
    }
    data["checksum"] = checksum(data)
    lines = (f'  "{name}": {json.dumps(value, allow_nan=False)}' for name, value in data.items())
    write_whole(_checked(path), "{\n" + ",\n".join(lines) + "\n}\n")


def load(path: PathLike) -> Policy:
    """Read a policy that `Policy.save` wrote. Its `claim` checks the certificate when asked."""
    data, policy = _read(path)
    _check_unchanged(data, path)
    return policy


def verify(path: PathLike) -> Claim:
    """Check a policy file's certificate with no solver, and return what it proves.

    Raises:
        CertificateError: The file has no certificate, or the certificate does not hold.
        InputError: The file is not a whole policy file.
    """
    return verified(path).claim


def verified(path: PathLike) -> Policy:
    """Return the file's policy, with its certificate checked."""
    data, policy = _read(path)
    try:
        _ = policy.claim
    except InputError as error:
        remedy = f"; {_REMEDY}" if policy.certified else ""
        raise CertificateError(f"{path} is not certified: {error}{remedy}") from None
    _check_unchanged(data, path)
    return policy


def checksum(data: Table) -> str:
    """Return the SHA-256 of all other fields, whatever their layout and the numbers' spelling."""
    fields = {name: value for name, value in data.items() if name != "checksum"}
    plain = json.loads(json.dumps(fields), parse_int=_number, parse_float=_number)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _number(text: str) -> float:
    return float(text) + 0.0  # -0.0 becomes 0.0


def _check_unchanged(data: Table, path: PathLike) -> None:
    if data["checksum"] != checksum(data):
        raise CertificateError(
            f"{path} was changed after it was written: its checksum does not match; {_REMEDY}"
        )


def _checked(path: PathLike) -> PathLike:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path={brief(path)}; give the path of a policy file")
    return path


def _read(path: PathLike) -> tuple[Table, Policy]:
    data = _parse(_text(path), path)
    try:
        return data, _build(_File.model_validate(data))
    except ValidationError as error:
        first = error.errors()[0]
        place = brief(".".join(map(str, first["loc"])) or "model")
        cause = "".join(filter(str.isprintable, first["msg"][:200]))
        raise InputError(f"{path} is damaged at {place}: {cause}; {_REMEDY}") from None
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}; {_REMEDY}") from None


def _text(path: PathLike) -> str:
    try:
        return read_text(_checked(path), max_bytes=MAX_BYTES)
    except InputError as error:
        if isinstance(error.__cause__, UnicodeDecodeError):
            raise InputError(f"{path} is not a policy file: it is not text; {_REMEDY}") from None
        raise


def _parse(text: str, path: PathLike) -> Table:
    try:
        data = json.loads(text, object_pairs_hook=_table)
    except (ValueError, RecursionError) as error:
        cause = "is cut short or damaged" if '"format_version"' in text else "is not a policy file"
        raise InputError(f"{path} {cause}: it is not valid JSON ({error}); {_REMEDY}") from None
    if not isinstance(data, dict) or not {"format_version", "gamma"} <= set(data):
        raise InputError(
            f"{path} is not a policy file: it lacks format_version or gamma; {_REMEDY}"
        )
    if isinstance(data["format_version"], int) and data["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {brief(data['format_version'])} and this release reads "
            f"{FORMAT_VERSION}; upgrade mixed-traffic"
        )
    return data


def _table(pairs: list[tuple[str, Any]]) -> Table:
    """Refuse a repeated key: a reader might see one gamma while the check uses another."""
    table = dict(pairs)
    if len(table) < len(pairs):
        raise ValueError("a key occurs twice")
    return table


def _build(file: _File) -> Policy:
    kind, data = _only("model", file.model, ("traffic", "system"))
    model = Traffic.model_validate(data) if kind == "traffic" else System.from_data(data)
    kind, data = _only("law", file.law, ("linear", "polynomial"))
    shape = shape_of(model)
    law: Law = (
        LinearLaw.from_data(data, shape) if kind == "linear" else PolynomialLaw.from_data(data)
    )
    if kind == "polynomial" and law.gain.shape != shape:
        raise InputError("its law does not fit its model")
    proof: QuadraticCertificate | Table | None = None
    if file.certificate is not None:
        kind, data = _only("certificate", file.certificate, ("quadratic", "sos"))
        proof = QuadraticCertificate.model_validate(data) if kind == "quadratic" else data
    return Policy(model, law, file.gamma, proof, file.notes, file.action.scale, file.action.clip)


def _only(name: str, table: dict[str, Table], kinds: tuple[str, ...]) -> tuple[str, Table]:
    if len(table) != 1 or not set(table) <= set(kinds):
        raise InputError(
            f"its {name} must be one of {' or '.join(kinds)}, not {brief(list(table))}"
        )
    return next(iter(table.items()))
