"""What one cell holds: nothing, a number, a date, a clock time or text."""

import re
import unicodedata

_MISSING = frozenset(
    {"", "-", "--", "?", ".", "nan", "-nan", "na", "n/a", "nat", "<na>", "null", "none", "\\n"}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
)
_EXPONENT = r"(?:[eE][+-]?\d+)?"
POINT_NUMBER = re.compile(
    rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[, '\u2019]\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}"
)
COMMA_NUMBER = re.compile(
    rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[. '\u2019]\d{{3}})+)(?:,\d+)?|,\d+){_EXPONENT}"
)
WITH_UNIT = re.compile(r"[+-]?\d[\d.,]* ?(km/h|kph|mph|m/s|ft/s|kn|ms|sec|s|min|m|ft)", re.I)
DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}\.?[- ][^\W\d]{3,9}\.?[- ]\d{2,4}"
    r"|[^\W\d]{3,9}\.? \d{1,2},? \d{4}"
)
CLOCK = re.compile(
    rf"(?:(?:[^\W\d]{{3,9}},? )?(?P<date>{DATE.pattern}"
    r"|\d{8}|\d+ days?)(?:,? +|[T_]))?"
    r"(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>\d\d?(?:[.,]\d+)?)"
    r" ?(?P<half>[AP]\.?M\.?)? ?(?:Z|UTC|GMT)?(?P<zone>[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)


def tidy(cell: str) -> str:
    """Trim a cell and give its digits, spaces and minus signs their plain forms."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\ufeff", "")
    return cell.strip(" \t\r\n\0\x1a")


def is_missing(cell: str) -> bool:
    """Whether a tidy cell is blank, or holds a usual mark for "no value"."""
    return cell.lower() in _MISSING


def is_value(cell: str) -> bool:
    """Whether a tidy cell is a number, with or without its unit, a date or a time."""
    forms = (POINT_NUMBER, COMMA_NUMBER, CLOCK, DATE, WITH_UNIT)
    return len(cell) < 80 and any(form.fullmatch(cell) for form in forms)


def is_text(cell: str) -> bool:
    """Whether a tidy cell holds something other than a value."""
    return not is_missing(cell) and not is_value(cell)
