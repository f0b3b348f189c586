"""Run a law on symbols, to get it as a list of operations with no loop, branch or call.

Both sides of an `if` are computed and `Where` picks one, so the list serves many cars at once.
The run also checks what syntax cannot show, such as the bounds of each index.
"""

import ast
from dataclasses import dataclass
from functools import reduce
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from baselines.translating.subset import OPERATORS, Definition, definition
from mixed_traffic_env.errors import InputError

_TESTS = {"Less", "LessOrEqual", "Greater", "GreaterOrEqual", "Equal"}
_LOGIC = {"And", "Or", "Not"}


@dataclass(frozen=True, eq=False)
class Wire:
    """A value that is known only at run time: an input, or an operation on wires and numbers."""

    operation: str
    inputs: tuple[Any, ...] = ()


def _is_bool(value: Any) -> bool:
    if isinstance(value, Wire):
        return value.operation in _TESTS | _LOGIC
    return isinstance(value, bool | np.bool_)


def _number(value: Any) -> Any:
    if not (isinstance(value, Wire) or np.isscalar(value)):
        raise TypeError("a law computes with single numbers")
    return _where(value, 1.0, 0.0) if _is_bool(value) else value


def _truth(value: Any) -> Any:
    return value if _is_bool(value) else _apply(ast.NotEq, value, 0.0)


def _apply(key: Any, *inputs: Any) -> Any:
    """Return the result of one of `OPERATORS`: a number if its inputs are numbers."""
    operation = OPERATORS[key]
    if key is ast.NotEq:
        return _apply(ast.Not, _apply(ast.Eq, *inputs))
    inputs = tuple(map(_truth if operation.onnx in _LOGIC else _number, inputs))
    known = [value for value in inputs if not isinstance(value, Wire)]
    if len(known) == len(inputs):
        with np.errstate(all="ignore"):
            return operation.python(*inputs)
    if known and key in (ast.And, ast.Or):
        settles = bool(known[0]) == (key is ast.Or)
        return known[0] if settles else next(x for x in inputs if isinstance(x, Wire))
    return Wire(operation.onnx, inputs)


def _where(test: Any, a: Any, b: Any) -> Any:
    """Return `a if test else b`."""
    if a is b or not isinstance(test, Wire):
        return a if test else b
    if _is_bool(a) and _is_bool(b):  # onnxruntime has no Where for booleans
        return _apply(ast.Or, _apply(ast.And, test, a), _apply(ast.And, _apply(ast.Not, test), b))
    return Wire("Where", (test, _number(a), _number(b)))


def trace(function: Any, arguments: list[Any]) -> Any:
    """Return a function's result. Arrays of wires among the arguments are updated in place."""
    if (source := definition(function)) is None:
        raise InputError(f"cannot export {function!r}: write it with def, in a Python file")
    return _Call(source, arguments, True).result


def in_order(results: list[Any]) -> list[Wire]:
    """Return the wires that the results need, each after its inputs."""
    needs: dict[Wire, list[Wire]] = {}
    waiting = [result for result in results if isinstance(result, Wire)]
    while waiting:
        if (wire := waiting.pop()) not in needs:
            needs[wire] = [value for value in wire.inputs if isinstance(value, Wire)]
            waiting += needs[wire]
    return list(TopologicalSorter(needs).static_order())


class _Call:
    """One call of a function. `reached` is the condition on which a statement runs."""

    def __init__(self, source: Definition, arguments: list[Any], reached: Any) -> None:
        self.source, self.reached = source, reached
        self.locals = dict(zip(source.parameters, arguments, strict=True))
        self.result: Any = None
        self.writes = False
        self.run(source.body)
        if self.result is not None and self.reached is not False:
            raise source.refusal(source.body[-1], "every path must end in a return")

    def run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            if self.reached is False:
                return
            try:
                self.statement(statement)
            except (TypeError, KeyError, AttributeError, RecursionError) as error:
                raise self.source.refusal(statement, f"{type(error).__name__}: {error}") from None

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign([target], value):
                self.assign(target, self.value(value, alone=True))
            case ast.AugAssign(target, operator, value):
                self.assign(target, _apply(type(operator), self.value(target), self.value(value)))
            case ast.Expr(ast.Call() as call):
                self.value(call, alone=True)
            case ast.Return(value):
                new = value and self.value(value, alone=True)
                self.result = new if self.result is None else _where(self.reached, new, self.result)
                self.reached = False
            case ast.If(test, body, orelse):
                self.branch(_truth(self.value(test, alone=True)), body, orelse)
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), bounds), body, []):
                for index in range(*map(self.whole, bounds)):
                    self.locals[name] = index
                    self.run(body)
                self.locals.pop(name, None)  # in C it ends with the loop
            case _:
                raise self.source.refusal(node, "a law has no such statement")

    def branch(self, test: Any, body: list[ast.stmt], orelse: list[ast.stmt]) -> None:
        if not isinstance(test, Wire):
            self.run(body if test else orelse)
            return
        reached, before = self.reached, self.locals
        ends, sides, returned = [], [], False
        for condition, statements in ((test, body), (_apply(ast.Not, test), orelse)):
            start = _apply(ast.And, reached, condition)
            self.reached, self.locals = start, dict(before)
            self.run(statements)
            returned |= self.reached is not start
            ends.append(self.reached)
            sides.append({} if self.reached is False else self.locals)
        self.reached = _apply(ast.Or, *ends) if returned else reached
        yes, no = sides
        self.locals = (
            yes | no | {name: _where(test, yes[name], no[name]) for name in yes if name in no}
        )

    def assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Name):
            self.locals[target.id] = value
            return
        array = isinstance(target, ast.Subscript) and self.value(target.value)
        if getattr(array, "dtype", None) != np.dtype(object):
            raise self.source.refusal(target, "a law writes only single entries of its memory")
        place = self.index(target.slice, array)  # type: ignore[attr-defined]
        array[place] = _where(self.reached, _number(value), array[place])  # type: ignore[index]
        self.writes = True

    def whole(self, node: ast.expr, largest: float = np.inf) -> int:
        """Return an index or the bound of a loop."""
        value = self.value(node)
        if not isinstance(value, int | np.integer):
            raise self.source.refusal(node, "it must be a whole number that is known beforehand")
        if largest < np.inf and not 0 <= value <= largest:
            raise self.source.refusal(node, f"the index {value} is not within 0 to {largest}")
        return int(value)

    def index(self, node: ast.expr, array: Any) -> Any:
        match node:
            case ast.Tuple(parts) if len(parts) == np.ndim(array):
                return tuple(self.whole(i, n - 1) for i, n in zip(parts, array.shape, strict=True))
            case ast.Slice(lower, upper, None):
                return slice(*(end and self.whole(end, len(array)) for end in (lower, upper)))
        return self.whole(node, len(array) - 1)

    def value(self, node: ast.expr, alone: bool = False) -> Any:
        """Return an expression's value. It is `alone` if it is no part of a larger one."""
        match node:
            case ast.Constant(float() | int() as number):
                return number
            case ast.Name(name):
                return self.locals[name] if name in self.locals else self.source.outer[name]
            case ast.Attribute(owner, name):
                return getattr(self.value(owner), name)
            case ast.Subscript(owner, place):
                array = self.value(owner)
                return array[self.index(place, array)]
            case ast.BinOp(a, operator, b) | ast.Compare(a, [operator], [b]):
                return _apply(type(operator), self.value(a), self.value(b))
            case ast.UnaryOp(sign, operand):
                return _apply(type(sign), self.value(operand))
            case ast.BoolOp(word, operands):
                tests = list(map(self.value, operands))
                if all(map(_is_bool, tests)):
                    return reduce(lambda a, b: _apply(type(word), a, b), tests)
                raise self.source.refusal(node, "`and` and `or` join comparisons, not numbers")
            case ast.IfExp(test, a, b):
                return _where(_truth(self.value(test)), self.value(a), self.value(b))
            case ast.Call(function, arguments):
                return self.call(node, self.value(function), [*map(self.value, arguments)], alone)
        raise self.source.refusal(node, "a law has no such expression")

    def call(self, node: ast.expr, function: Any, arguments: list[Any], alone: bool) -> Any:
        if function is len:
            return len(*arguments)
        if function in OPERATORS:
            return _apply(function, *arguments)
        if (source := definition(function)) is None:
            raise self.source.refusal(node, "a law cannot call this function")
        if len(arguments) != len(source.parameters):
            raise self.source.refusal(node, f"give {len(source.parameters)} arguments")
        call = _Call(source, arguments, self.reached)
        if call.writes and not alone:  # C leaves the order within an expression open
            raise self.source.refusal(node, "it writes memory, so give it a statement of its own")
        self.writes |= call.writes
        return call.result
