"""The subset of Python in which a law is written, read from its source for exports and training.

A law has assignments, `if`, `return` and `for ... in range` over floats, with the operators and
functions below. Indices and the bounds of loops are constants. See `support/laws.py`.
"""

import ast
import builtins
import inspect
import math
import operator
import textwrap
import tokenize
from collections import ChainMap
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mixed_traffic_env.errors import InputError


class Operator(NamedTuple):
    """One operation as C, ONNX and Python spell it."""

    c: str
    onnx: str
    python: Callable[..., Any]


OPERATORS: dict[Any, Operator] = {
    ast.Add: Operator("+", "Add", operator.add),
    ast.Sub: Operator("-", "Sub", operator.sub),
    ast.Mult: Operator("*", "Mul", operator.mul),
    ast.Div: Operator("/", "Div", np.divide),
    ast.USub: Operator("-", "Neg", operator.neg),
    ast.Lt: Operator("<", "Less", operator.lt),
    ast.LtE: Operator("<=", "LessOrEqual", operator.le),
    ast.Gt: Operator(">", "Greater", operator.gt),
    ast.GtE: Operator(">=", "GreaterOrEqual", operator.ge),
    ast.Eq: Operator("==", "Equal", operator.eq),
    ast.NotEq: Operator("!=", "", operator.ne),  # ONNX has only Not and Equal
    ast.And: Operator("&&", "And", operator.and_),
    ast.Or: Operator("||", "Or", operator.or_),
    ast.Not: Operator("!", "Not", operator.not_),
    abs: Operator("fabs", "Abs", np.fabs),
    math.sqrt: Operator("sqrt", "Sqrt", np.sqrt),
    math.exp: Operator("exp", "Exp", np.exp),
    math.tanh: Operator("tanh", "Tanh", np.tanh),
    math.log: Operator("log", "Log", np.log),
    math.sin: Operator("sin", "Sin", np.sin),
    math.cos: Operator("cos", "Cos", np.cos),
    pow: Operator("pow", "Pow", np.float_power),
    math.pow: Operator("pow", "Pow", np.float_power),
}
_SYNTAX = (
    *(ast.arguments, ast.arg, ast.Assign, ast.AugAssign, ast.If, ast.For, ast.Return, ast.Expr),
    *(ast.Name, ast.Attribute, ast.Subscript, ast.Slice, ast.Tuple, ast.Constant, ast.Call),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Load, ast.Store),
)


# C and ONNX have such functions, but differ from Python for NaN, or in the value of true.
def minimum(a: float, b: float) -> float:
    return b if b < a else a


def maximum(a: float, b: float) -> float:
    return b if b > a else a


def is_nan(x: float) -> bool:
    return x != x


def is_infinite(x: float) -> bool:
    return abs(x) == math.inf


def is_finite(x: float) -> bool:
    return abs(x) < math.inf


REPLACED: dict[Any, Any] = {min: minimum, max: maximum}
REPLACED |= {math.isnan: is_nan, math.isinf: is_infinite, math.isfinite: is_finite}


class Definition(ast.NodeTransformer):
    """A law's function: its statements in their simplest form, its comments, and its globals."""

    def __init__(self, function: Any) -> None:
        self.function = function
        lines, self.first_line = inspect.getsourcelines(function)
        source = textwrap.dedent("".join(lines))
        tree: Any = ast.parse(source).body[0]
        tokens = tokenize.generate_tokens(iter(source.splitlines(keepends=True)).__next__)
        self.comments = {t.start[0]: t.string[1:] for t in tokens if t.type == tokenize.COMMENT}
        self.blank_lines = {n for n, line in enumerate(lines, 1) if line.isspace()}
        self.parameters = [parameter.arg for parameter in tree.args.args]
        self.docstring = ast.get_docstring(tree)
        closure = inspect.getclosurevars(function).nonlocals
        self.outer = ChainMap(dict(closure), function.__globals__, vars(builtins))
        statements = tree.body[1:] if self.docstring else tree.body
        self.body = self.visit(ast.Module(statements, [])).body
        for statement in self.body:
            for node in ast.walk(statement):
                if not isinstance(node, _SYNTAX) and type(node) not in OPERATORS:
                    place = node if hasattr(node, "lineno") else statement
                    raise self.refusal(place, f"a law cannot use {type(node).__name__}")

    def refusal(self, node: ast.AST, cause: str) -> InputError:
        """Return the error for a piece of this function that cannot be exported."""
        line = self.first_line + getattr(node, "lineno", 1) - 1
        code = ast.unparse(node).partition("\n")[0]
        return InputError(
            f"cannot export `{code}` in {self.function.__name__} "
            f"({self.function.__code__.co_filename}, line {line}): {cause}"
        )

    def visit_Assign(self, node: ast.Assign) -> list[ast.Assign]:
        """Turn `a = b = x` and `a, b = x, y` into single assignments."""
        first, *others = node.targets
        pairs: list[tuple[ast.expr, ast.expr]] = [(first, node.value)]
        pairs += [(other, first) for other in others]
        if isinstance(first, ast.Tuple):
            if others or not isinstance(node.value, ast.Tuple):
                raise self.refusal(node, "a function of a law returns one number")
            pairs = list(zip(first.elts, node.value.elts, strict=True))
            written = {ast.unparse(target).partition("[")[0] for target in first.elts[:-1]}
            later = (part for value in node.value.elts[1:] for part in ast.walk(value))
            if any(getattr(part, "id", None) in written for part in later):
                new = [ast.Name(f"new_{node.lineno}_{i}", ast.Store()) for i in range(len(pairs))]
                pairs = [*zip(new, node.value.elts, strict=True)]
                pairs += zip(first.elts, new, strict=True)
        return [ast.copy_location(ast.Assign([a], self.visit(b)), node) for a, b in pairs]

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        """Turn `a < x < b` into `a < x and x < b`."""
        self.generic_visit(node)
        links = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        tests: list[Any] = [
            ast.copy_location(ast.Compare(a, [op], [b]), node) for a, op, b in links
        ]
        return ast.copy_location(ast.BoolOp(ast.And(), tests), node) if tests[1:] else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        """Turn `x**2` into `x * x`, and any other power into `pow(x, y)`."""
        self.generic_visit(node)
        if isinstance(node.op, ast.Pow) and ast.unparse(node.right) == "2":
            node.op, node.right = ast.Mult(), node.left
        elif isinstance(node.op, ast.Pow):
            power = ast.Call(ast.Name("pow", ast.Load()), [node.left, node.right], [])
            return ast.fix_missing_locations(ast.copy_location(power, node))
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        """Turn `min(a, b, c)` into `min(min(a, b), c)`."""
        if ast.unparse(node.func) in ("min", "max") and len(node.args) > 2:
            inner = ast.copy_location(ast.Call(node.func, node.args[:-1], []), node)
            node.args = [inner, node.args[-1]]
        self.generic_visit(node)
        return node


@cache
def definition(function: Any) -> Any:
    """Return the `Definition` of a plain or compiled function, or None if it has no source."""
    plain = inspect.unwrap(REPLACED.get(function, function))
    if not inspect.isfunction(plain) or plain.__name__ == "<lambda>":
        return None
    try:
        return Definition(plain)
    except OSError:
        return None
