"""The sheets of an xlsx workbook, as rows of text like those of a CSV file."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from typing import Any

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.tables.rows import MAX_BYTES, TOO_LARGE, Row, Sheet


def is_workbook(data: bytes) -> bool:
    """Whether the bytes are a zip archive, as an xlsx file is, whatever the file is called."""
    return data.startswith(b"PK\x03\x04")


def workbook_sheets(name: str, data: bytes) -> dict[str, Sheet]:
    """Return the visible sheets by title. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size <= MAX_BYTES:
            with warnings.catch_warnings(action="ignore"):  # About styles, which we do not read.
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise _damaged(name) from error
    if size > MAX_BYTES:
        raise InputError(
            f"{name} unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB; "
            f"save it as CSV, or {TOO_LARGE}"
        )
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    names = [f"{name}, sheet {sheet.title!r}" if len(visible) > 1 else name for sheet in visible]
    return {
        sheet.title: Sheet(label, partial(_rows, label, sheet), None)
        for sheet, label in zip(visible, names, strict=True)
    }


def _rows(name: str, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs declare a wrong size.
    try:
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [_text(value) for value in values]
    except Exception as error:
        raise _damaged(name) from error


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"0:{minutes:.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)


def _damaged(name: str) -> InputError:
    return InputError(f"{name} is damaged, or an archive other than xlsx; save it as CSV or xlsx")
