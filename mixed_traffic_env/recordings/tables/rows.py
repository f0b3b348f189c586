"""From a file's bytes to rows of cells: size limits, encoding and separator."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import SPEED
from mixed_traffic_env.recordings.tables.cells import is_value, tidy
from mixed_traffic_env.support.files import PathLike, marked_encoding

MAX_BYTES = 100_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 5_000
TOO_LARGE = "keep only the columns and the stretch of time that you need"

Row = tuple[int, list[str]]
"""A line number, from 1, and that line's cells."""

_SEPARATORS = ("\t", ";", "|", " ", ",")  # A tie goes to the first: a comma may be a decimal mark.
_SNIFFED_LINES = 300
_SNIFFED_CHARACTERS = 400
# In a table aligned by spaces, quotes, a date with its time and a name with its unit are one cell.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?|\S+(?: [(\[][^()\[\]]*[)\]]| [AP]M\b)?)'
)
_CODE_PAGES = ["cp1251", "gb18030", "cp932", "cp949"]
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1": "a Parquet file",
    b"MATLAB 5.0": "a MATLAB file",
    b"%PDF": "a PDF file",
}


@dataclass(frozen=True)
class Sheet:
    """Rows that can be walked more than once, so that unused columns are never stored.

    Attributes:
        name: The file, and the sheet in a workbook, as messages call it.
        rows: Starts a walk over the rows.
        separator: The character between cells; None in a workbook.
    """

    name: str
    rows: Callable[[], Iterator[Row]]
    separator: str | None


def read_bytes(path: PathLike) -> bytes:
    """Read a file, unless it is past the size limit."""
    try:
        file = Path(path).expanduser()
        too_large = file.stat().st_size > MAX_BYTES
        with file.open("rb") as stream:
            data = b"" if too_large else stream.read(MAX_BYTES + 1)
    except (OSError, ValueError, TypeError) as error:
        cause = getattr(error, "strerror", None) or "not a file name"
        raise InputError(f"cannot read {path}: {cause}; give the path of a table") from error
    if too_large or len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES / 1e6:g} MB; {TOO_LARGE}")
    return data


def text_sheet(name: str, data: bytes) -> Sheet:
    """Split delimited text into rows."""
    encoding = _encoding(name, data)

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace")

    if max(data.count(b"\n"), data.count(b"\r")) > MAX_ROWS + _SNIFFED_LINES:
        raise InputError(f"{name} has more than the limit of {MAX_ROWS:,} rows; {TOO_LARGE}")
    first = list(islice(lines(), _SNIFFED_LINES))
    if any(len(line) > 100 * MAX_COLUMNS for line in first):
        raise too_wide(name)
    sample = [line[:_SNIFFED_CHARACTERS].strip() for line in first]
    if sum("\0" in line for line in sample) > len(sample) / 4:
        raise InputError(f"{name} is not a table of text; save it as CSV or xlsx")
    separator = _separator(sample)
    return Sheet(name, lambda: _split(name, lines(), separator), separator)


def too_wide(name: str) -> InputError:
    """Return the refusal of a table whose samples may run across rather than down."""
    return InputError(
        f"{name} is wider than the limit of {MAX_COLUMNS:,} columns; give a row for each sample"
    )


def _encoding(name: str, data: bytes) -> str:
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{name} is {kind}; save the table as CSV or xlsx")
    if encoding := marked_encoding(data):
        return encoding
    head = data[:1000]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data[:1_000_000])
    except UnicodeDecodeError:
        return _code_page(data)
    return "utf-8-sig"


def _code_page(data: bytes) -> str:
    """Choose a legacy encoding. All agree on digits and separators, so only names can suffer."""
    from charset_normalizer import from_bytes

    foreign = b"\n".join(line for line in data[:100_000].splitlines() if not line.isascii())
    if not re.search(rb"[\x80-\xff]{3}", foreign):  # Lone accents: a Latin script.
        return "cp1252"
    for page in _CODE_PAGES:  # One header is too short for statistics; a known word is safer.
        names = re.findall(r"[^\x00-\x7f]+", foreign[:2000].decode(page, "replace"))
        if any(map(SPEED.is_named, names)):
            return page
    best = from_bytes(foreign, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _separator(sample: list[str]) -> str:
    """Return the separator under which most of the text reads as values."""
    if sum(_unread(line, "\t") < len(line) for line in sample) > len(sample) / 2:
        return "\t"  # Spaces would split these lines too, but lose their blank cells.
    return min(_SEPARATORS, key=lambda mark: sum(_unread(line, mark) for line in sample))


def _unread(line: str, separator: str) -> int:
    """Count the characters of a line that are no part of a value under this separator."""
    try:
        cells = [tidy(cell) for _, row in _split("", iter([line]), separator) for cell in row]
    except InputError:
        return len(line)
    unread = [cell for cell in cells if not is_value(cell)]
    return sum(map(len, unread)) if len(cells) - len(unread) >= 2 else len(line)


def _split(name: str, lines: Iterator[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        for number, line in enumerate(lines, 1):
            yield number, [inside or bare for inside, bare in _SPACED_CELL.findall(line)]
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {number}: {error}; look for a stray quote, or save it again as CSV"
        ) from error
