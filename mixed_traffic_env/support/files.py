"""Reading users' small text files, and writing any file whole or not at all."""

import codecs
import os
import reprlib
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mixed_traffic_env.errors import InputError

PathLike = str | os.PathLike[str]

_PATHS = reprlib.Repr()
_PATHS.maxstring = 200


def write_whole(path: PathLike, content: str | bytes) -> None:
    """Replace `path` by `content` (text as UTF-8) in one step, creating its folder if needed.

    A file that was there passes on its permissions.
    """
    target = check_writable(path)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    with writing(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                keep_mode(target, draft)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def check_writable(path: PathLike) -> Path:
    """Refuse, before long work starts, a path that `write_whole` could not write, or resolve it."""
    with writing(path):
        given = Path(path).expanduser()
        if given.exists() and not given.is_file():
            kind = "a folder" if given.is_dir() else "a pipe, socket or device"
            raise InputError(f"cannot write {path}: it is {kind}; give a file name")
        target = given.resolve()
        folder = next(parent for parent in target.parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"cannot write {path}: {folder} is no writable folder; choose another")
        for name in target.relative_to(folder).parts:
            with suppress(FileNotFoundError):
                os.lstat(folder / name)  # the file system refuses a name that it cannot hold
    return target


def keep_mode(old: Path, new: Path) -> None:
    """Give `new` the permissions of the file that it will replace, if there is one."""
    with suppress(FileNotFoundError, PermissionError):  # some file systems have none
        shutil.copymode(old, new)


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Report the system's refusal to write `path` as an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:  # the last: no home, or a loop of links
        cause = getattr(error, "strerror", None) or error
        place = _PATHS.repr(os.fspath(path))
        raise InputError(f"cannot write {place}: {cause}; choose another path") from error


def read_text(path: PathLike, *, max_bytes: int) -> str:
    """Read UTF-8 text, with or without a byte-order mark, or UTF-16 or UTF-32 with one."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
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
