"""Comments, names, types and literals as C99 spells them."""

import inspect
import re
import textwrap
from functools import cache
from typing import Any

import numpy as np

WIDTH, INDENT = 100, "    "
RESERVED = """auto case char const default do double enum extern float goto inline int long
    register restrict short signed sizeof static struct switch typedef union unsigned void volatile
    cos exp fabs isinf isnan log pow sin sqrt tanh linux unix INFINITY NAN"""
_source = cache(inspect.getsource)  # finding a class parses its whole file


def comment(text: str) -> str:
    """Return a C comment that no text can end early, continue or make a compiler warn of."""
    text = re.sub(r"[^ -~\n]", lambda found: ascii(found[0])[1:-1], text)
    text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)  # the last: trigraphs
    lines = [part for line in text.strip().split("\n") for part in wrapped(line, WIDTH - 3)]
    if len(lines) == 1:
        return f"/* {lines[0]} */"
    return "\n".join(["/*", *(f" * {line}".rstrip() for line in lines), " */"])


def wrapped(line: str, width: int = WIDTH) -> list[str]:
    indent = line[: len(line) - len(line.lstrip())] + INDENT
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.wrap(line, width, subsequent_indent=indent, **options) or [""]


def remark(owner: Any, name: str) -> str:
    """Return the comment behind the definition of a module's constant or a NamedTuple's field."""
    try:
        found = re.search(rf"^ *{name}(:| =)[^#\n]*#(.*)", _source(owner), re.M)
    except (OSError, TypeError):
        return ""
    return f"  {comment(found[2])}" if found else ""


def field_name(name: str) -> str:
    return f"{name}_" if name in RESERVED.split() else name


def is_record(value: Any) -> bool:
    return hasattr(value, "_fields")


def scalar_type(sample: Any) -> str:
    return "double" if np.asarray(sample).dtype.kind == "f" else "int"


def widest(*samples: Any) -> float:
    return 0.0 if "double" in map(scalar_type, samples) else 0


def initializer(value: Any) -> str:
    if is_record(value):
        fields = (f".{field_name(name)} = {initializer(x)}," for name, x in value._asdict().items())
        return "{\n" + textwrap.indent("\n".join(fields), INDENT) + "\n}"
    if np.ndim(value) > 1:
        return "{\n" + textwrap.indent(",\n".join(map(initializer, value)), INDENT) + "\n}"
    if np.ndim(value) == 1:
        return "{" + (", ".join(map(initializer, value)) or "0") + "}"
    if scalar_type(value) == "int":
        return str(int(value))
    return repr(float(value)).replace("inf", "INFINITY").replace("nan", "NAN")
