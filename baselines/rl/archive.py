"""NumPy archives with a JSON header, which hold networks and checkpoints. Never pickle."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.files import PathLike, check_version, write_whole

FORMAT_VERSION = 1
Arrays = dict[str, NDArray[Any]]
_BROKEN = (
    *(zipfile.BadZipFile, zlib.error, EOFError, ValueError, KeyError, TypeError, RuntimeError),
    *(TokenError, SyntaxError),  # NumPy reads an array's header as Python
)


class Damaged(InputError):
    """A file holds no run that could be read."""


def write_archive(
    path: PathLike,
    kind: str,
    meta: Mapping[str, Any],
    arrays: Arrays,
    version: int = FORMAT_VERSION,
) -> None:
    """Write `arrays`, with `meta` as UTF-8 JSON in the entry `meta`."""
    header = json.dumps({"format_version": version, "kind": kind, **meta})
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, meta=np.bytes_(header), **arrays)
    write_whole(path, buffer.getvalue())


def read_archive(
    path: PathLike, kind: str, max_bytes: int, newest: int = FORMAT_VERSION
) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays of an archive of this `kind`, up to version `newest`."""
    try:
        arrays = _arrays(Path(path).expanduser(), max_bytes)
        meta = dict(json.loads(arrays.pop("meta").item()))
        version, found = meta.pop("format_version"), meta.pop("kind")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    except InputError:
        raise
    except (*_BROKEN, MemoryError) as error:
        raise Damaged(
            f"{path} is damaged, or is no {kind} that `mixed-traffic train` wrote; "
            "delete it, or train again with --restart"
        ) from error
    if found != kind:
        raise InputError(f"{path} holds a {found}; give a {kind}")
    check_version(path, version, newest)
    return meta, arrays


def kind_of(path: Path) -> object:
    """Return what an archive says that it holds, or None if the file is no archive of ours."""
    with suppress(OSError, MemoryError, *_BROKEN), zipfile.ZipFile(path) as archive:
        if archive.getinfo("meta.npy").file_size < 10_000_000:
            return json.loads(np.lib.format.read_array(archive.open("meta.npy")).item())["kind"]
    return None


def _arrays(path: Path, max_bytes: int) -> Arrays:
    with zipfile.ZipFile(path) as archive:
        if "policy.pth" in archive.namelist():
            raise InputError(
                f"{path} is a Stable-Baselines3 model, which holds pickle and so can run code; "
                f"if you trust it, give sb3:{path}"
            )
        if sum(entry.file_size for entry in archive.infolist()) > max_bytes:
            raise InputError(f"{path} unpacks to more than the limit of {max_bytes / 1e6:g} MB")
        return {
            name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
            for name in archive.namelist()
        }
