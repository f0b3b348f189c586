"""Telling a table's header and body from its titles, comments and totals."""

import re
from collections import Counter

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import SPEED, TIME, words
from mixed_traffic_env.recordings.messages import quoted
from mixed_traffic_env.recordings.tables.cells import is_missing, is_text, is_value, tidy

_HEADER_ROWS = 4
_MANY = 100
COMMENT = ("#", "%", "//", "```")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|summe?|average|avg|mean|min|max|end)\b[\w :]*", re.I)


def is_comment(cell: str) -> bool:
    """Whether a row's first cell marks it as a comment."""
    return cell.startswith(COMMENT) and not is_missing(cell)


def may_be_header(comment: list[str]) -> bool:
    """Whether a comment may hold the columns' names or units, as `numpy.savetxt` writes them."""
    known = any(q.is_named(cell) or q.units_in(cell) for q in (TIME, SPEED) for cell in comment)
    return known and not any(map(is_value, comment))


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
        wide = len(rows[i]) > max(numeric) or (
            len(texts[i]) >= 2 and _names_quantities(rows[i]) > 0
        )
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
    names = max(block, key=lambda i: (_names_quantities(rows[i]), i))
    return slice(names, end), end


def _names_quantities(row: list[str]) -> int:
    """Rate a row as the one with the names, against rows of groups above and of units below."""
    named = sum(any(quantity.is_named(cell) for cell in row) for quantity in (TIME, SPEED))
    with_units = any(q.units_in(cell) and q.qualifiers(cell) for q in (TIME, SPEED) for cell in row)
    return named or (with_units and all(words(cell) for cell in row if cell))
