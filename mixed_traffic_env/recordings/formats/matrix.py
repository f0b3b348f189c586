"""A matrix of numbers with holes, from a NumPy file or from delimited text."""

import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.formats.source import Source
from mixed_traffic_env.recordings.formats.text import guess_encoding
from mixed_traffic_env.recordings.messages import notify, quoted
from mixed_traffic_env.recordings.tables.cells import MISSING, POINT_NUMBER, tidy
from mixed_traffic_env.recordings.tables.sheet import COMMENT

Matrix = NDArray[np.float32]

MAX_CELLS = 100_000_000
MAX_ROWS = 100_000
_LONGEST_LINE = 50_000_000  # characters
_MOST_TITLES = 20  # lines before the first row
_LEAST_LABELS = 0.5  # the share of a row's or column's cells that must hold one
_BLANKS = sorted({form for word in MISSING for form in (word, word.upper(), "NaN", "None")})


def read_matrix(source: Source) -> Matrix:
    """Return the file's numbers, with NaN for blanks, and without its titles and labels."""
    matrix = _from_npy(source) if source.start.startswith(b"\x93NUMPY") else _from_text(source)
    if _is_axis(matrix[0, 1:]):
        notify(f"{source.name}: the first row counts in even steps, so it is taken for labels")
        matrix = matrix[1:]
    if _is_axis(matrix[:, 0]):
        notify(f"{source.name}: the first column counts in even steps, so it is taken for labels")
        matrix = matrix[:, 1:]
    return matrix


def _is_axis(values: Matrix) -> bool:
    """Whether values go from first to last in even steps, but for rounding and a few holes."""
    places = np.flatnonzero(np.isfinite(values))
    if len(places) < max(4, _LEAST_LABELS * len(values)):
        return False
    known = values[places]
    step = (float(known[-1]) - float(known[0])) / (places[-1] - places[0])
    even = float(known[0]) + step * (places - places[0])
    rounding = 0.1 * abs(step) + np.spacing(np.abs(known).max())
    return bool(step != 0 and np.abs(known - even).max() < rounding)


def _check_size(name: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} passes the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; keep a shorter "
            "stretch or time, or average neighbouring cells"
        )


def _from_npy(source: Source) -> Matrix:
    npy = np.lib.format
    with source.open() as stream, source.reporting_damage():
        first = npy.read_magic(stream) == (1, 0)
        shape, _, kind = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
        if len(shape) != 2 or 0 in shape or kind.kind not in "fiu":
            raise InputError(
                f"{source.name} holds an array of {kind} with shape {shape}; save one lane's "
                "speeds as numbers of shape (places, times)"
            )
        _check_size(source.name, *shape)
        stream.seek(0)
        with np.errstate(over="ignore"):
            return npy.read_array(stream, allow_pickle=False).astype(np.float32, "C", copy=False)


def _from_text(source: Source) -> Matrix:
    encoding = guess_encoding(source.start)
    start = io.TextIOWrapper(io.BytesIO(source.start), encoding, errors="replace")
    sample = list(islice(filter(str.strip, start), 2 * _MOST_TITLES))
    if any("\0" in line for line in sample):
        raise InputError(f"{source.name} is neither text nor a NumPy array; save it as CSV or .npy")
    separator, rows, titled = _separator(sample), dict[int, Matrix](), False
    with source.open() as stream:
        file = io.TextIOWrapper(stream, encoding, errors="replace")
        for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
            _check_size(source.name, number, 1)
            cells = _cells(line.rstrip("\n"), separator)
            if not line.strip() or (titled and not rows and not cells.strip()):
                continue
            try:
                rows[number] = _numbers(cells)
            except ValueError as error:
                titled = not rows and number <= _MOST_TITLES and _is_title(cells)
                if titled or line.startswith(COMMENT):
                    continue
                raise InputError(f"{source.name}, line {number}: {error}") from None
            _check_size(source.name, len(rows), len(rows[number]))
    return _stacked(source.name, rows)


def _is_title(cells: str) -> bool:
    """Whether a line that is not all numbers is mostly words, or one word before an axis."""
    with suppress(ValueError):
        if _is_axis(_numbers(cells.partition("\n")[2])):
            return True
    filled = [cell for cell in cells.split("\n") if cell.strip()]
    return sum(bool(POINT_NUMBER.fullmatch(tidy(cell))) for cell in filled) <= max(
        len(filled) / 2, 3
    )


def _separator(sample: list[str]) -> str:
    """Return the first mark that most lines hold. A comma comes late: it may be a decimal mark."""
    marks = {"\t": r"\t", ";": ";", "|": r"\|", " ": r"\d +[-\d]", ",": ","}
    held = (m for m in marks if sum(bool(re.search(marks[m], x)) for x in sample) > len(sample) / 2)
    return next(held, ",")


def _cells(line: str, separator: str) -> str:
    """Return a line's cells one to a line, with decimal points."""
    if separator == " ":
        return "\n".join(line.replace(",", ".").split())
    return line.replace(separator, "\n").replace(",", ".")


def _numbers(cells: str) -> Matrix:
    """Parse all cells at one go, as a table of one column; or else one by one, to name the bad."""
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(f"{cells}\n".encode()),
            pyarrow.csv.ReadOptions(column_names=["cell"], use_threads=False),
            pyarrow.csv.ParseOptions(ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types={"cell": pa.float32()}, null_values=_BLANKS),
        )
        return np.asarray(table["cell"].to_numpy())
    except pa.ArrowInvalid:
        values = []
    for place, cell in enumerate(tidy(cell).strip('"') for cell in cells.split("\n")):
        try:
            values.append(np.nan if cell.lower() in MISSING else float(cell))
        except ValueError:
            raise ValueError(
                f"cell {place + 1}, {quoted(cell)}, is not a number; leave only speeds, with "
                "blanks for holes"
            ) from None
    with np.errstate(over="ignore"):
        return np.array(values, np.float32)


def _stacked(name: str, rows: dict[int, Matrix]) -> Matrix:
    if not rows:
        raise InputError(f"{name} has no row of numbers alone; leave only speeds, without labels")
    ((width, _),) = Counter(map(len, rows.values())).most_common(1)
    for number, row in rows.items():
        if len(row) != width:
            raise InputError(
                f"{name}, line {number} has {len(row):,} cells, and most have {width:,}; give "
                "each row all its cells, with blanks for holes"
            )
    if blank := [number for number, row in rows.items() if np.isnan(row).all()]:
        notify(f"{name}, line {blank[0]}: blank rows count as places where nothing was measured")
    matrix = np.stack(list(rows.values()))
    ends_with_separator = width > 1 and np.isnan(matrix[:, -1]).all()
    return matrix[:, :-1] if ends_with_separator else matrix
