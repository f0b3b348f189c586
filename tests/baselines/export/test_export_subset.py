"""Both generators compute what Python does, for every construct, and refuse the others."""

import ctypes
import itertools
import math
from typing import NamedTuple

import numpy as np
import pytest

from baselines.export.programs import RADAR, Program
from baselines.export.writing import write
from mixed_traffic_env import InputError
from mixed_traffic_env.support.compiling import disk_cached
from mixed_traffic_env.support.files import write_whole
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import compiled as jitable

SIZE = 8
RATE = 0.25  # 1/s, a remark that C keeps
TABLE = (1.0, -2.0, 0.5)


class Inner(NamedTuple):
    short: float  # a keyword of C
    weights: np.ndarray


class Outer(NamedTuple):
    """Nested constants."""

    inner: Inner
    start: int
    limit: float


CONSTANTS = Outer(Inner(-0.5, np.arange(6.0).reshape(2, 3) / 7), 3, math.inf)


class Unproved:
    certified = False

    def save(self, path):
        write_whole(path, "{}")


def export(step, to, folder, notes=()):
    law = CompiledLaw(step, CONSTANTS, SIZE)
    write(Program("guard", "", law, {"proposed": ()} | RADAR, 0.1, Unproved(), notes), to, folder)


def arithmetic(c, memory, a, b, x, y):
    """A docstring that C keeps."""
    # d = a - (b - x), an equation that C keeps
    memory[0] = a - (b - x) - -y + a / (b * x) - (a + b) ** 2
    memory[1] = c.start / 2 + 1 / 4 * RATE
    memory[1] += math.log(2 + math.sin(math.tanh(a))) + math.cos(math.tanh(b)) ** 3
    memory[2] = math.sqrt(abs(a)) + math.exp(min(b, 1)) * math.tanh(x)
    memory[3], memory[4] = min(a, b, x), max(a, b)
    memory[5] = math.isinf(a)
    memory[6] = 1.0 if math.isnan(b) or (math.isfinite(x) and not a < b <= y) else 2.0
    memory[7] = (a if a != b else x) if y == 0 else min(c.limit, y)
    a, b = b, a
    double = long = a - 2 * b
    return double + long


@jitable
def _inside(x, limit):
    if x < -limit:
        return False
    return x < limit


def _count(memory, x):
    if x > 0:
        memory[1] += 1.0
        return
    memory[0] -= 1.0


def branches(c, memory, a, b, x, y):
    near = False
    if a > 0:
        if b > 0:
            return 1
        memory[0] = a
        result = b
        near = _inside(x, 1.5)
    elif x > 0:
        result = x
        _count(memory[c.start :], y)
    else:
        memory[1] = y
        return -1.0
    memory[2] += 1.0
    if near:
        result *= 2
    if memory[3]:
        result += 10
    return result


def _dot(row, x):
    total = 0.0
    for j in range(len(row)):
        total += row[j] * TABLE[j] * x
    return total


def loops(c, memory, a, b, x, y):
    for i in range(SIZE - 1, 0, -1):
        memory[i] = memory[i - 1]
    own = memory[2:5]
    for i in range(2):
        own[i + 1] = _dot(c.inner.weights[i], a) + c.inner.weights[i, 2] * c.inner.short
        if own[i + 1] > b:
            return x
    memory[0] = y
    return 0.0


def closure(inner, scale):
    def step(c, memory, a, b, x, y):
        result = inner(c, memory, b, a, y, x)
        return scale * result

    return step


LAWS = [arithmetic, branches, loops, closure(disk_cached(branches), 3.0)]
VALUES = [-2.0, 0.0, 1.0, 3.5, math.inf, -math.inf, math.nan]
INPUTS = np.array(list(itertools.product(VALUES, repeat=4)))
MEMORIES = np.random.default_rng(0).integers(-1, 2, (len(INPUTS), SIZE)).astype(float)


def in_python(step):
    step = closure(branches, 3.0) if step is LAWS[-1] else step
    memories = MEMORIES.copy()
    with np.errstate(all="ignore"):
        commands = [step(CONSTANTS, m, *row) for m, row in zip(memories, INPUTS, strict=True)]
    return np.column_stack([commands, memories])


@pytest.mark.parametrize("step", LAWS)
def test_c_computes_what_python_does(step, tmp_path, compiled):
    export(step, "c", tmp_path)
    function = compiled(tmp_path).controller_step
    function.restype, function.argtypes = ctypes.c_double, [ctypes.c_void_p, *[ctypes.c_double] * 4]
    memories = MEMORIES.copy()
    commands = [function(m.ctypes.data, *row) for m, row in zip(memories, INPUTS, strict=True)]
    np.testing.assert_allclose(np.column_stack([commands, memories]), in_python(step), rtol=1e-14)


@pytest.mark.parametrize("step", LAWS)
def test_onnx_computes_what_python_does(step, tmp_path, session):
    export(step, "onnx", tmp_path)
    feed = dict(zip(["proposed", *RADAR], INPUTS.T.copy(), strict=True), memory=MEMORIES)
    found = session(tmp_path).run(["acceleration", "next_memory"], feed)
    np.testing.assert_allclose(np.column_stack(found), in_python(step), rtol=1e-14)


def test_c_keeps_names_and_comments(tmp_path):
    export(arithmetic, "c", tmp_path)
    code = (tmp_path / "controller.c").read_text()
    assert "/* A docstring that C keeps. */" in code
    assert "/* d = a - (b - x), an equation that C keeps */\n    memory[0] = a - (b - x)" in code
    assert "RATE = 0.25;  /* 1/s, a remark that C keeps */" in code
    assert "double short_;  /* a keyword of C */" in code


def test_users_text_stays_a_comment(tmp_path, compiled):
    notes = ["*/ int a; /*", "*\\\n/ int b;", "*??/\n/ int c;", "\\ \n#error d", "/*/ é\0\r\u202e"]
    notes += ["*" * 200 + "/ int e;", "{{ 6 * 7 }}"]
    export(branches, "c", tmp_path, notes)
    compiled(tmp_path)
    for name in ("controller.c", "controller.h"):
        first = (tmp_path / name).read_text(encoding="ascii").partition("*/")[0]
        assert all(text in first for text in ("int a;", "int e;", "{{ 6 * 7 }}", "SHA-256"))


def test_onnx_holds_any_text(tmp_path, session):
    export(branches, "onnx", tmp_path, ["é \udcff"])
    assert "é \\udcff" in session(tmp_path).get_modelmeta().description


def test_fast_math_is_refused(tmp_path, compiled):
    export(branches, "c", tmp_path)
    with pytest.raises(AssertionError, match="without -ffast-math"):
        compiled(tmp_path, "-ffast-math")


def a_while(c, memory, a, b, x, y):
    while a > 0:
        a -= 1
    return a


def a_remainder(c, memory, a, b, x, y):
    return a % 2


def an_error_function(c, memory, a, b, x, y):
    return math.erf(a)


def an_allocation(c, memory, a, b, x, y):
    return np.zeros(3)[0]


def a_whole_array(c, memory, a, b, x, y):
    return memory * a


def a_moving_index(c, memory, a, b, x, y):
    return memory[1 if a > 0 else 2]


def a_negative_index(c, memory, a, b, x, y):
    return memory[-1]


def an_index_past_the_end(c, memory, a, b, x, y):
    return memory[SIZE]


def a_written_constant(c, memory, a, b, x, y):
    c.inner.weights[0, 0] = a
    return a


def an_open_order(c, memory, a, b, x, y):
    return memory[0] + branches(c, memory, a, b, x, y)


def a_missing_return(c, memory, a, b, x, y):
    if a > 0:
        return a


def a_recursion(c, memory, a, b, x, y):
    return a if a < 1 else a_recursion(c, memory, a / 2, b, x, y)


def an_int_that_grows(c, memory, a, b, x, y):
    total = 0
    total += a
    return total


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (a_while, "`while a > 0:` .* cannot use While"),
        (a_remainder, "cannot use Mod"),
        (an_error_function, r"`math.erf\(a\)` .* cannot call"),
        (an_allocation, "cannot call"),
        (a_whole_array, "single numbers"),
        (a_moving_index, "known beforehand"),
        (a_negative_index, "index -1 is not within 0 to 7"),
        (an_index_past_the_end, "index 8 is not within 0 to 7"),
        (a_written_constant, "only single entries of its memory"),
        (an_open_order, "a statement of its own"),
        (a_missing_return, "must end in a return"),
        (a_recursion, "Recursion"),
        (an_int_that_grows, "begin with 0.0"),
    ],
)
def test_other_constructs_are_refused_with_their_place(step, cause, tmp_path):
    with pytest.raises(InputError, match=cause) as refusal:
        export(step, "c", tmp_path)
    assert f"in {step.__name__} ({__file__}, line " in str(refusal.value)
    assert not list(tmp_path.glob("[!.]*"))
