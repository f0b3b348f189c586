"""What one cell holds: nothing, a number, a date, a clock time or text."""

import re
import unicodedata

MISSING = frozenset(
    {"", "-", "--", "?", ".", "nan", "-nan", "na", "n/a", "nat", "<na>", "null", "none", "\\n"}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
)
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_GROUPING = " '\u2019"
POINT_NUMBER = re.compile(
    rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[,{_GROUPING}]\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}"
)
COMMA_NUMBER = re.compile(
    rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[.{_GROUPING}]\d{{3}})+)(?:,\d+)?|,\d+){_EXPONENT}"
)
WITH_UNIT = re.compile(r"[+-]?\d[\d.,]* ?(km/h|kph|mph|m/s|ft/s|kn|ms|sec|s|min|m|ft)", re.I)
DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}\.?[- ][^\W\d]{3,9}\.?[- ]\d{2,4}"
    r"|[^\W\d]{3,9}\.? \d{1,2},? \d{4}"
)
CLOCK = re.compile(
    rf"(?:(?:[^\W\d]{{2,10}}\.?,? )?(?P<date>{DATE.pattern}"
    r"|\d{8}|\d+ days?|[^\W\d]{3,9}\.? +\d{1,2})(?:,? +(?:at )?|[T_]))?"
    r"(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>\d\d?(?:[.,]\d+)?)"
    r" ?(?P<half>[AP]\.?M\.?)? ?(?P<zone>Z|UTC|GMT|(?-i:[A-Z]{3,5}))?"
    r"(?: ?(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>\d\d))?)?"
    r"(?: (?P<year>\d{4})| \([\w ]+\))?",
    re.IGNORECASE,
)
GPS_TIME = re.compile(r"(?P<week>\d{3,4}):(?P<seconds>\d{1,6}(?:[.,]\d+)?)")
_VALUE = re.compile(
    "|".join(form.pattern for form in (POINT_NUMBER, COMMA_NUMBER, CLOCK, DATE, WITH_UNIT))
    + r"|\d{3,4}:\d{3,6}(?:[.,]\d+)?",
    re.IGNORECASE,
)


def tidy(cell: str) -> str:
    """Trim a cell and give its digits, spaces and minus signs their plain forms."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\ufeff", "")
    return cell.strip(" \t\r\n\0\x1a")


def is_missing(cell: str) -> bool:
    """Whether a tidy cell is blank, or holds a usual mark for "no value"."""
    return cell.lower() in MISSING


def is_value(cell: str) -> bool:
    """Whether a tidy cell is a number, with or without its unit, a date or a time."""
    if cell.replace(".", "", 1).isdecimal():  # The usual cell, without the long pattern.
        return len(cell) < 80
    return len(cell) < 80 and not cell.isalpha() and _VALUE.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    """Whether a tidy cell holds something other than a value."""
    return not is_missing(cell) and not is_value(cell)
