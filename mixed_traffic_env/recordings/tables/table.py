"""A file as a table of named columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.messages import listing, notify, option, quoted
from mixed_traffic_env.recordings.tables.body import (
    COMMENT,
    find_header,
    is_comment,
    is_remark,
    may_be_header,
)
from mixed_traffic_env.recordings.tables.cells import WITH_UNIT, is_missing, is_value, tidy
from mixed_traffic_env.recordings.tables.rows import (
    MAX_COLUMNS,
    Row,
    Sheet,
    read_bytes,
    text_sheet,
    too_wide,
)
from mixed_traffic_env.recordings.tables.workbook import is_workbook, workbook_sheets
from mixed_traffic_env.support.files import PathLike

_SAMPLE_ROWS = 400


@dataclass(frozen=True)
class Column:
    """One column of a table.

    Attributes:
        index: Its place, from 0.
        name: Its header cell; empty without a header.
        label: The name with the cells of any rows of units below it.
        sample: Its first cells that are not blank.
        suffix: The unit that those cells end with, if any. It is part of the label.
    """

    index: int
    name: str
    label: str
    sample: tuple[str, ...]
    suffix: str

    def __str__(self) -> str:
        return quoted(self.name) if self.name else f"column {self.index + 1}"

    @cached_property
    def has_values(self) -> bool:
        """Whether it starts with numbers or times, or is blank so far under a name."""
        return any(map(is_value, self.sample)) if self.sample else bool(self.name)


class Table:
    """A table with any header. Cells are read when `load` or `cells` asks for their column.

    Attributes:
        name: What messages call the file.
        columns: All columns, in order.
        titles: The rows above the header.
        lines: The line number of each row of the body, once a column has been loaded.
    """

    def __init__(self, sheet: Sheet) -> None:
        self.name, self._sheet = sheet.name, sheet
        first = list(islice((r for r in sheet.rows() if "".join(r[1]).strip()), _SAMPLE_ROWS))
        if any(any(row[MAX_COLUMNS:]) for _, row in first):
            raise too_wide(self.name)
        rows = [(n, [tidy(cell) for cell in row[:MAX_COLUMNS]]) for n, row in first]
        rows = [(n, row) for n, row in rows if not is_comment(row[0]) or may_be_header(row)]
        if sheet.separator == " ":
            rows = [(n, row[1:] if row[0] in COMMENT else row) for n, row in rows]
        header, body = find_header(self.name, [cells for _, cells in rows])
        self.titles = [cells for _, cells in rows[: header.start]]
        self._header = [cells for _, cells in rows[header]]
        self._first_line = rows[body][0]
        sample = [cells for _, cells in rows[body:] if not is_comment(cells[0])]
        self._width = max(map(len, self._header or sample))
        self.columns = [self._column(index, sample) for index in range(self._width)]
        self.lines: NDArray[np.int64] = np.empty(0, np.int64)
        self._cells: dict[int, list[str]] = {}

    @property
    def has_header(self) -> bool:
        """Whether the columns have names."""
        return bool(self._header)

    def load(self, columns: Sequence[Column]) -> None:
        """Read these columns in one walk over the file."""
        wanted: dict[int, list[str]] = {c.index: [] for c in columns if c.index not in self._cells}
        if not wanted:
            return
        lines = []
        for number, row in self._body():
            lines.append(number)
            for index, cells in wanted.items():
                cells.append(tidy(row[index]) if index < len(row) else "")
        self.lines = np.array(lines, np.int64)
        for index, cells in wanted.items():
            if suffix := self.columns[index].suffix:
                cells = [cell.removesuffix(suffix).rstrip() for cell in cells]
            self._cells[index] = cells

    def cells(self, column: Column) -> list[str]:
        """Return a column's trimmed cells."""
        self.load([column])
        return self._cells[column.index]

    def bad_cell(self, column: Column, row: int, problem: str) -> InputError:
        """Return the error for one cell, with its line and its text."""
        cell = quoted(self.cells(column)[row])
        return InputError(f"{self.name}, line {self.lines[row]}: {cell} in {column} {problem}")

    def _column(self, index: int, sample: list[list[str]]) -> Column:
        above = [row[index] if index < len(row) else "" for row in self._header]
        name = above[0].lstrip("#% ") if above else ""
        cells = (row[index] for row in sample if index < len(row) and not is_missing(row[index]))
        first = tuple(cells)
        units = {match[1] if (match := WITH_UNIT.fullmatch(cell)) else "" for cell in first}
        suffix = units.pop() if len(units) == 1 else ""
        return Column(index, name, " , ".join([name, *above[1:], suffix]), first, suffix)

    def _body(self) -> Iterator[Row]:
        """Yield the rows of data: no blank row, comment, repeated header or closing remark."""
        starts_with_values = bool(self.columns[0].sample) and is_value(self.columns[0].sample[0])
        remarks: list[Row] = []
        for number, row in self._sheet.rows():
            if number < self._first_line or not "".join(row).strip("\0\x1a \t\xa0"):
                continue
            if not row[0][:1].isdigit():
                first = tidy(row[0])
                if is_comment(first) or [tidy(cell) for cell in row] in self._header:
                    continue
                if is_remark(row, starts_with_values) and len(remarks) < _SAMPLE_ROWS:
                    remarks.append((number, row))
                    continue
            while remarks:  # Data follow, so these were damaged rows: let their cells be judged.
                yield remarks.pop(0)
            if len(row) != self._width:
                self._check_width(number, row)
            yield number, row
        if remarks and not self._cells:
            number, row = remarks[0]
            text = quoted(" ".join(row).strip())
            notify(f"{self.name}: the data end above line {number}, {text}, which was skipped")

    def _check_width(self, number: int, row: list[str]) -> None:
        """Refuse a row whose cells may have slid into other columns."""
        separator = self._sheet.separator
        too_long = separator is not None and any(map(str.strip, row[self._width :]))
        if too_long or separator == " ":
            remedy = {
                " ": "separate the cells by commas or tabs",
                ",": "name every column, and use semicolons between numbers with a decimal comma",
            }.get(separator or "", "name every column")
            raise InputError(
                f"{self.name}, line {number} has {len(row)} cells but the table has "
                f"{self._width} columns; {remedy}"
            )


def read_table(path: PathLike, *, sheet: str | None = None) -> Table:
    """Open delimited text or an xlsx workbook. `sheet` names one of several sheets with data."""
    data = read_bytes(path)
    if not is_workbook(data):
        if sheet is not None:
            raise InputError(f"{path} is no workbook; leave out {option('sheet', sheet)}")
        return Table(text_sheet(str(path), data))
    sheets = workbook_sheets(str(path), data)
    if sheet is not None:
        if not isinstance(sheet, str) or sheet not in sheets:
            raise InputError(
                f"{path} has no {option('sheet', sheet)}; choose from {listing(map(repr, sheets))}"
            )
        return Table(sheets[sheet])
    tables, errors = {}, [InputError(f"{path} has no visible sheet; save it with one")]
    for title, candidate in sheets.items():
        try:
            tables[title] = Table(candidate)
        except InputError as error:
            errors.append(error)
    if len(tables) > 1:
        raise InputError(
            f"{path} has tables on the sheets {listing(map(repr, tables))}; "
            f"choose one, as in {option('sheet', next(iter(tables)))}"
        )
    if not tables:
        raise errors[-1]
    return next(iter(tables.values()))
