"""Reading users' small text files, and writing any file whole or not at all."""

import codecs
import os
import reprlib
import uuid
from pathlib import Path

from mixed_traffic_env.errors import InputError

PathLike = str | os.PathLike[str]


def write_whole(path: PathLike, content: str | bytes) -> None:
    """Replace `path` by `content` (text as UTF-8) in one step, creating its folder if needed."""
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from error


def check_writable(path: PathLike) -> None:
    """Refuse, before long work starts, a file path that `write_whole` could not write."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    folder = next(parent for parent in target.parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: {folder} is no writable folder; choose another")


def read_text(path: PathLike, *, max_bytes: int) -> str:
    """Read UTF-8 text, with or without a byte-order mark, or UTF-16 or UTF-32 with one."""
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB")
    try:
        return data.decode(marked_encoding(data) or "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from error


def marked_encoding(data: bytes) -> str | None:
    """Return UTF-32 or UTF-16 if `data` starts with its byte-order mark."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    return "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else None


def check_version(path: PathLike, found: object, supported: int) -> int:
    """Return a stored file's format version, which must be from 1 up to `supported`."""
    if found in range(1, supported + 1):
        return int(found)  # type: ignore[call-overload]
    newer = isinstance(found, int) and found > supported
    raise InputError(
        f"{path} has format_version {reprlib.repr(found)} and this release reads {supported}; "
        + ("upgrade mixed-traffic" if newer else "write a whole number, without quotes")
    )
