"""A table among rows as people write them: with titles, comments, units and totals."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import SPEED, TIME, words
from mixed_traffic_env.recordings.messages import OR_ARRAYS, notify, quoted
from mixed_traffic_env.recordings.tables.cells import WITH_UNIT, is_missing, is_text, is_value, tidy
from mixed_traffic_env.recordings.tables.table import (
    MAX_COLUMNS,
    SAMPLE_ROWS,
    Batch,
    Column,
    Table,
    too_wide,
)

Row = tuple[int, list[str]]
"""A line number, from 1, and that line's cells."""

_SAMPLE_BLOCKS = 8
_HEADER_ROWS = 4
_MANY = 100
COMMENT = ("#", "%", "//", "```")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|summe?|average|avg|mean|min|max|end)\b[\w :]*", re.I)


@dataclass(frozen=True)
class RowBlock:
    """Some consecutive rows.

    Attributes:
        rows: The rows, one by one.
        split: Given columns' places and the table's width, returns those columns at one go, and
            the last row. It returns None unless all rows are alike.
    """

    rows: Iterable[Row]
    split: Callable[[list[int], int], tuple[Batch, list[str]] | None] = lambda *_: None


class Sheet:
    """Rows that can be walked more than once, and the header that was found among them.

    Args:
        name: The file, and the sheet in a workbook, as messages call it.
        blocks: Starts a walk from a line.
        separator: The character between cells; None in a workbook.
    """

    def __init__(
        self, name: str, blocks: Callable[[int], Iterator[RowBlock]], separator: str | None
    ) -> None:
        self._name, self._blocks, self._separator = name, blocks, separator
        start = chain.from_iterable(block.rows for block in islice(blocks(1), _SAMPLE_BLOCKS))
        first = list(islice((row for row in start if "".join(row[1]).strip()), SAMPLE_ROWS))
        if any(any(row[MAX_COLUMNS:]) for _, row in first):
            raise too_wide(name)
        rows = [(n, [tidy(cell) for cell in row[:MAX_COLUMNS]]) for n, row in first]
        rows = [(n, row) for n, row in rows if not is_comment(row[0]) or may_be_header(row)]
        if separator == " ":
            rows = _without_prose(rows)
        header, body = find_header(name, [cells for _, cells in rows])
        self._header = [cells for _, cells in rows[header]]
        self._first_line = rows[body][0]
        sample = [cells for _, cells in rows[body:] if not is_comment(cells[0])]
        self._width = max(map(len, self._header or sample))
        columns = [self._column(index, sample) for index in range(self._width)]
        self._starts_with_values = any(map(is_value, columns[0].sample[:1]))
        self._walked = False
        titles = [cell for _, cells in rows[: header.start] for cell in cells[:1]]
        self.table = Table(name, columns, self._walk, titles)

    def _column(self, index: int, sample: list[list[str]]) -> Column:
        above = [row[index] if index < len(row) else "" for row in self._header]
        name = above[0].lstrip("#% ") if above else ""
        first = tuple(row[index] for row in sample if index < len(row))
        first = tuple(cell for cell in first if not is_missing(cell))
        unit = WITH_UNIT.fullmatch(first[0]) if first else None
        same = unit and all((m := WITH_UNIT.fullmatch(c)) and m[1] == unit[1] for c in first)
        suffix = unit[1] if unit and same else ""
        return Column(index, name, " , ".join([name, *above[1:], suffix]), first, suffix)

    def _walk(self, indices: list[int]) -> Iterator[Batch]:
        remarks: list[Row] = []
        for block in self._blocks(self._first_line):
            whole = None if remarks else block.split([0, *indices], self._width)
            if whole and self._is_all_data(whole[0][1][0], whole[1]):
                yield whole[0][0], whole[0][1][1:]
            elif rows := list(self._data(block.rows, remarks)):
                columns = ([tidy(r[i]) if i < len(r) else "" for _, r in rows] for i in indices)
                yield np.array([n for n, _ in rows]), [pa.array(cells) for cells in columns]
        if remarks and not self._walked:
            number, row = remarks[0]
            text = quoted(" ".join(row).strip())
            notify(f"{self._name}: the data end above line {number}, {text}, which was skipped")
        self._walked = True

    def _is_all_data(self, first_cells: pa.Array, last_row: list[str]) -> bool:
        """Whether `_data` would pass every row of a block."""
        starts = pc.unique(pc.utf8_slice_codeunits(first_cells, 0, 1)).to_pylist()
        names = pa.array([row[0] for row in self._header], pa.string())
        return not (
            any(mark.startswith(start) for start in starts for mark in COMMENT)
            or pc.any(pc.is_in(first_cells, names)).as_py()
            or is_remark(last_row, self._starts_with_values)
        )

    def _data(self, rows: Iterable[Row], remarks: list[Row]) -> Iterator[Row]:
        """Yield the rows of data: no blank row, comment, repeated header or closing remark."""
        for number, row in rows:
            if not "".join(row).strip("\0\x1a \t\xa0"):
                continue
            if not row[0][:1].isdigit():
                if is_comment(tidy(row[0])) or [tidy(cell) for cell in row] in self._header:
                    continue
                if is_remark(row, self._starts_with_values) and len(remarks) < SAMPLE_ROWS:
                    remarks.append((number, row))
                    continue
            while remarks:  # Data follow, so these were damaged rows: let their cells be judged.
                yield remarks.pop(0)
            if len(row) != self._width:
                self._check_width(number, row)
            yield number, row

    def _check_width(self, number: int, row: list[str]) -> None:
        """Refuse a row whose cells may have slid into other columns."""
        too_long = self._separator is not None and any(map(str.strip, row[self._width :]))
        if not too_long and self._separator != " ":
            return
        remedy = "name every column"
        if len(row) > 2 * self._width + 1:
            remedy = (
                "if a row holds a whole trajectory, as in pNEUMA, give a row for each sample, "
                + OR_ARRAYS
            )
        elif self._separator == " ":
            remedy = "separate the cells by commas or tabs"
        elif self._separator == ",":
            remedy += ", and use semicolons between numbers with a decimal comma"
        raise InputError(
            f"{self._name}, line {number} has {len(row)} cells but the table has "
            f"{self._width} columns; {remedy}"
        )


def is_comment(cell: str) -> bool:
    """Whether a row's first cell marks it as a comment."""
    return cell.startswith(COMMENT) and not is_missing(cell)


def may_be_header(comment: list[str]) -> bool:
    """Whether a comment may hold the columns' names or units, as `numpy.savetxt` writes them."""
    known = any(q.is_named(cell) or q.units_in(cell) for q in (TIME, SPEED) for cell in comment)
    return known and not any(map(is_value, comment))


def _without_prose(rows: list[Row]) -> list[Row]:
    """Spaces also split a sentence, so a comment is a header only with a word for each column."""
    widths = {len(row) for _, row in rows if not is_comment(row[0])}
    unmarked = ((n, row[1:] if row[0] in COMMENT else row) for n, row in rows)
    return [(n, row) for n, row in unmarked if len(row) in widths]


def is_remark(row: list[str], starts_with_values: bool) -> bool:
    """Whether a row reads like a total or a note, rather than a sample."""
    cells = [tidy(cell) for cell in row]
    first = next(filter(None, cells), "")
    return (
        bool(_SUMMARY.fullmatch(first))
        or (starts_with_values and is_text(cells[0]))
        or not any(map(is_value, cells))
    )


def find_header(name: str, rows: list[list[str]]) -> tuple[slice, int]:
    """Return the rows of the header, from the names down, and the first row of the body."""
    values = [frozenset(i for i, cell in enumerate(row) if is_value(cell)) for row in rows]
    lone = sum(len(row) == len(shape) == 1 for row, shape in zip(rows, values, strict=True))
    only_times = len(rows) > _MANY and max(map(len, values)) == 1  # As before the first vehicle.
    least = 1 if only_times or lone > max(1, len(rows) / 2) else 2
    shapes = Counter(shape for shape in reversed(values) if len(shape) >= least)
    if not shapes:
        problem = "has no rows with a time and a value side by side" if rows else "is empty"
        example = f" (it ends with {quoted(' '.join(rows[-1]))})" if rows else ""
        raise InputError(f"{name} {problem}{example}; give a table with a row for each sample")
    numeric = shapes.most_common(1)[0][0]
    texts = [
        {i for i in numeric - shape if i < len(row) and is_text(row[i])}
        for row, shape in zip(rows, values, strict=True)
    ]
    body = next(i for i in range(len(rows)) if len(values[i] & numeric) >= least and not texts[i])

    def is_labels(i: int) -> bool:
        wide = len(rows[i]) > max(numeric) or (len(texts[i]) >= 2 and _name_score(rows[i]) > 0)
        return not values[i] & numeric and bool(texts[i]) and wide

    above = (i for i in reversed(range(body)) if is_labels(i) and len(texts[i]) >= least)
    last = next(above, None)
    if last is None and body and not rows[body - 1][0] and is_labels(body - 1):
        return slice(body - 1, body), body  # One name, after an index that has none.
    if last is None:
        while body and min(numeric) in values[body - 1]:  # First rows with a blank or bad cell.
            body -= 1
        return slice(body, body), body
    end = next(i for i in range(last + 1, body + 1) if not is_labels(i))
    block = [i for i in range(max(0, last - _HEADER_ROWS + 1), last + 1) if len(texts[i]) >= least]
    block = [i for i in block if all(map(is_labels, range(i, last)))]
    names = max(block, key=lambda i: (_name_score(rows[i]), i))
    return slice(names, end), end


def _name_score(row: list[str]) -> int:
    """Rate a row as the one with the names, against rows of groups above and of units below."""
    named = sum(any(quantity.is_named(cell) for cell in row) for quantity in (TIME, SPEED))
    with_units = any(q.units_in(cell) and q.qualifiers(cell) for q in (TIME, SPEED) for cell in row)
    return named or (with_units and all(words(cell) for cell in row if cell))
