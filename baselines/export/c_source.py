"""Translate a law, statement by statement, into C99 with the same names and comments.

The type of an expression is held as a sample of it: 0.0, 0, False, an array or a NamedTuple.
The law has been traced before, so it is known to keep to the subset.
"""

import ast
import inspect
import re
from typing import Any

import numpy as np

from baselines.export.c_text import (
    INDENT,
    RESERVED,
    WIDTH,
    comment,
    field_name,
    initializer,
    is_record,
    remark,
    scalar_type,
    widest,
    wrapped,
)
from baselines.translating.subset import OPERATORS, REPLACED, Definition, definition

_PRECEDENCE: dict[Any, int] = {ast.IfExp: 0, ast.BoolOp: 1, ast.Compare: 2, ast.UnaryOp: 5}
_PRECEDENCE |= {ast.Add: 3, ast.Sub: 3, ast.Mult: 4, ast.Div: 4}


class Translation:
    """The C file's types, constants and functions, each in the order in which C needs them."""

    def __init__(self) -> None:
        self.types: list[str] = []
        self.constants: list[str] = []
        self.functions: list[str] = []
        self.names: dict[Any, str] = {}
        self.results: dict[str, Any] = {}
        self.locals: set[str] = set(RESERVED.split())

    def text(self) -> str:
        """Return all that has been translated."""
        code = "\n\n".join([*self.types, "\n".join(sorted(self.constants)), *self.functions])
        return "\n".join(x if "/*" in x else "\n".join(wrapped(x)) for x in code.split("\n"))

    def _new_name(self, key: Any, name: str, *others: str) -> str:
        """Take the first of these names that is free, or else the last with underscores."""
        if name in self.locals or name in self.names.values():
            return self._new_name(key, *others or [f"{name}_"])
        self.names[key] = name
        return name

    def declared(self, name: str, sample: Any, by_value: bool = False) -> str:
        """Return the declaration of a variable. Unless `by_value`, it points at its data."""
        if is_record(sample):
            struct = self._struct(sample)
            return f"{struct} {name}" if by_value else f"const {struct} *{name}"
        if by_value or np.ndim(sample) == 0:
            sizes = "".join(f"[{max(size, 1)}]" for size in np.shape(sample))  # C has no [0]
            return f"{scalar_type(sample)} {name}{sizes}"
        const = "" if isinstance(sample, Writable) else "const "
        pointer = f"(*{name})[{np.shape(sample)[1]}]" if np.ndim(sample) > 1 else f"*{name}"
        return f"{const}{scalar_type(sample)} {pointer}"

    def _struct(self, record: Any) -> str:
        kind = type(record)
        fields = tuple(
            self.declared(field_name(name), x, True) for name, x in record._asdict().items()
        )
        if (kind, fields) not in self.names:
            words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", kind.__name__).lower()
            name = self._new_name((kind, fields), _prefixed(kind, words))
            lines = [comment(inspect.getdoc(kind) or ""), "typedef struct {"]
            for field, declared in zip(kind._fields, fields, strict=True):
                lines.append(f"{INDENT}{declared};{remark(kind, field)}")
            self.types.append("\n".join([*lines, f"}} {name};"]))
        return self.names[kind, fields]

    def constant(self, name: str, value: Any, module: Any = None) -> str:
        """Define a constant once, and return its name: with its folder's, if it is taken."""
        literal = initializer(value)
        if literal in ("INFINITY", "NAN") and name in ("inf", "nan"):
            return literal
        full_name = _prefixed(module, name).upper() if module else name
        if (key := (full_name, literal)) not in self.names:
            own_name = self._new_name(key, name.strip("_"), full_name)
            declared = self.declared(own_name, value, by_value=True)
            self.constants.append(f"static const {declared} = {literal};{remark(module, name)}")
        return self.names[key]

    def function(self, function: Any, arguments: list[Any]) -> tuple[str, Any]:
        """Define a function for arguments like these, and return its name and a sample result."""
        source = definition(function)
        shapes = tuple(None if is_record(x) else np.shape(x) for x in arguments)
        key = source, shapes, tuple(self.declared("", sample) for sample in arguments)
        if key not in self.names:
            body = _Function(self, source, arguments)
            plain = source.function
            own = function in REPLACED
            name = self._new_name(key, plain.__name__ if own else _prefixed(plain, plain.__name__))
            module: Any = inspect.getmodule(plain)
            preface = comment(f"From {module.__name__}:\n\n{inspect.getdoc(module) or ''}")
            if not own and preface not in self.functions:
                self.functions.append(preface)
            self.functions.append(body.text(name))
            self.results[name] = body.result
        return self.names[key], self.results[self.names[key]]


class Writable(np.ndarray):
    """Marks the sample of an array that a law may write."""


def _prefixed(owner: Any, name: str) -> str:
    """Put the name of its folder before a name: each law has its own `step`."""
    path = getattr(inspect.getmodule(owner), "__name__", "law").split(".")
    folder, name = path[-2:][0].strip("_"), name.strip("_")
    return name if name.lower().startswith(folder) else f"{folder}_{name}"


class _Function:
    """The translation of one function."""

    def __init__(self, file: Translation, source: Definition, arguments: list[Any]) -> None:
        self.file, self.source = file, source
        self.samples = dict(zip(source.parameters, arguments, strict=True))
        self.comments = dict(source.comments)
        self.mentions = [x for s in source.body for x in ast.walk(s) if isinstance(x, ast.Name)]
        assigned = {x.id for x in self.mentions if isinstance(x.ctx, ast.Store)}
        taken = {*RESERVED.split(), *file.names.values()}
        self.names = {x: f"{x}_" if x in taken else x for x in assigned | set(source.parameters)}
        file.locals.update(self.names.values())
        self.result: Any = None
        self.parameters = [file.declared(self.names[x], y) for x, y in self.samples.items()]
        self.lines = self.block(source.body, set(source.parameters))

    def text(self, name: str) -> str:
        used = {mention.id for mention in self.mentions}
        unused = [
            f"{INDENT}(void){self.names[x]};" for x in self.source.parameters if x not in used
        ]
        kind = "void" if self.result is None else scalar_type(self.result)
        head = f"static {kind} {name}({', '.join(self.parameters) or 'void'})"
        if len(head) > WIDTH:
            head = head.replace(", ", f",\n{INDENT}").replace("(", f"(\n{INDENT}", 1)
        about = [comment(self.source.docstring)] if self.source.docstring else []
        return "\n".join([*about, head, "{", *unused, *self.lines, "}"])

    def block(self, statements: list[Any], declared: set[str]) -> list[str]:
        """Return indented lines. `declared` holds the names that are in scope."""
        declared = set(declared)
        lines: list[str] = []
        for node in statements:
            last = node.lineno if hasattr(node, "body") else node.end_lineno
            above = [self.comments.pop(line) for line in sorted(self.comments) if line <= last]
            if lines and node.lineno - len(above) - 1 in self.source.blank_lines:
                lines.append("")
            if above:
                lines += comment("\n".join(text.removeprefix(" ") for text in above)).split("\n")
            escaping = self.escaping(node, declared)
            declared.update(escaping)
            code = self.statement(node, declared)
            lines += [
                f"{self.file.declared(self.names[x], self.samples[x])} = 0;" for x in escaping
            ]
            lines += code
        return [(INDENT + line).rstrip() for line in lines]

    def escaping(self, node: Any, declared: set[str]) -> list[str]:
        """Return the new names that an `if` or a loop assigns and that are used after it."""
        if not hasattr(node, "body"):
            return []
        targets = (x.targets[0] for x in ast.walk(node) if isinstance(x, ast.Assign))
        later = {x.id for x in self.mentions if getattr(x, "lineno", 0) > node.end_lineno}
        return sorted({getattr(x, "id", "") for x in targets} & later - declared)

    def statement(self, node: ast.stmt, declared: set[str]) -> list[str]:
        match node:
            case ast.Assign([ast.Name(name)], value) if name not in declared:
                code, self.samples[name] = self.value(value)
                declared.add(name)
                return [f"{self.file.declared(self.names[name], self.samples[name])} = {code};"]
            case ast.Assign([target], value) | ast.AugAssign(target, _, value):
                code, sample = self.value(value)
                if isinstance(target, ast.Name):
                    self.samples.setdefault(target.id, sample)
                place, held = self.value(target)
                sign = OPERATORS[type(node.op)].c if isinstance(node, ast.AugAssign) else ""
                if scalar_type(held) == "int" and (scalar_type(sample) != "int" or sign == "/"):
                    raise self.source.refusal(node, "it began as an int; begin with 0.0, not 0")
                return [f"{place} {sign}= {code};"]
            case ast.Return(None):
                return ["return;"]
            case ast.Return(ast.expr() as value):
                code, sample = self.value(value)
                self.result = widest(sample, self.result)
                return [f"return {code};"]
            case ast.If(test, body, orelse):
                lines = [f"if ({self.value(test)[0]}) {{", *self.block(body, declared)]
                if len(orelse) == 1 and isinstance(orelse[0], ast.If):
                    first, *rest = self.statement(orelse[0], declared)
                    return [*lines, f"}} else {first}", *rest]
                if orelse:
                    lines += ["} else {", *self.block(orelse, declared)]
                return [*lines, "}"]
            case ast.For(ast.Name(name), ast.Call(_, bounds), body):
                ends, i = [self.operand(bound, 3)[0] for bound in bounds], self.names[name]
                start, stop, *stride = ["0", *ends] if len(ends) == 1 else ends
                if stride and not stride[0].lstrip("-").isdigit():
                    raise self.source.refusal(node, "write the step of a range as a number")
                before = ">" if stride and int(stride[0]) < 0 else "<"
                move = f"{i} += {stride[0]}" if stride else f"{i}++"
                self.samples[name] = 0
                head = f"for (int {i} = {start}; {i} {before} {stop}; {move}) {{"
                return [head, *self.block(body, declared | {name}), "}"]
        return [f"{self.value(node.value)[0]};"]  # type: ignore[attr-defined]

    def operand(self, node: ast.expr, least: int) -> tuple[str, Any]:
        """Return `value`, in brackets if it binds less tightly than `least`."""
        code, sample = self.value(node)
        kind = type(node.op) if isinstance(node, ast.BinOp) else type(node)
        return (f"({code})" if _PRECEDENCE.get(kind, 6) < least else code), sample

    def outer(self, node: ast.expr) -> Any:
        """Return the module, function or constant that a dotted name stands for, or None."""
        if isinstance(node, ast.Name) and node.id not in self.names:
            return self.source.outer[node.id]
        if isinstance(node, ast.Attribute) and inspect.ismodule(module := self.outer(node.value)):
            return getattr(module, node.attr)
        return None

    def value(self, node: ast.expr) -> tuple[str, Any]:
        """Return an expression in C, and a sample of it. Records and arrays are pointers."""
        if (sample := self.outer(node)) is not None:
            module = inspect.getmodule(self.source.function)
            code = self.file.constant(ast.unparse(node).rpartition(".")[2], sample, module)
            return (f"&{code}" if is_record(sample) else code), sample
        match node:
            case ast.Constant(number):
                return initializer(number), number
            case ast.Name(name):
                return self.names[name], self.samples[name]
            case ast.Attribute(owner, field):
                code, record = self.value(owner)
                sample, field = getattr(record, field), field_name(field)
                code = f"{code[1:]}.{field}" if code.startswith("&") else f"{code}->{field}"
                return (f"&{code}" if is_record(sample) else code), sample
            case ast.Subscript(owner, ast.Slice(lower)):
                code, array = self.value(owner)
                start = f"{code} + {self.operand(lower, 4)[0]}" if lower else code
                return start, np.zeros_like(array, shape=(0, *np.shape(array)[1:]))
            case ast.Subscript(owner, place):
                code, array = self.value(owner)
                places = place.elts if isinstance(place, ast.Tuple) else [place]
                code = f"({code})" if " + " in code else code
                code += "".join(f"[{self.value(index)[0]}]" for index in places)
                return code, np.zeros_like(array, shape=np.shape(array)[len(places) :])
            case ast.BinOp(left, operator, right):
                level = _PRECEDENCE[type(operator)]
                (a, x), (b, y) = self.operand(left, level), self.operand(right, level + 1)
                if isinstance(operator, ast.Div) and scalar_type(widest(x, y)) == "int":
                    return f"{a} / (double){b}", 0.0
                return f"{a} {OPERATORS[type(operator)].c} {b}", widest(x, y)
            case ast.Compare(left, [relation], [right]):
                sides = (self.operand(side, 3)[0] for side in (left, right))
                return f" {OPERATORS[type(relation)].c} ".join(sides), False
            case ast.BoolOp(word, tests):
                sides = (self.operand(test, 2)[0] for test in tests)
                return f" {OPERATORS[type(word)].c} ".join(sides), False
            case ast.UnaryOp(sign, operand):
                code, sample = self.operand(operand, 6)
                result = False if isinstance(sign, ast.Not) else sample
                return OPERATORS[type(sign)].c + code, result
            case ast.IfExp(test, yes, no):
                (a, x), (b, y) = self.operand(yes, 1), self.operand(no, 1)
                return f"{self.operand(test, 1)[0]} ? {a} : {b}", widest(x, y)
            case ast.Call(function, arguments):
                return self.call(node, self.outer(function), [*map(self.value, arguments)])
        raise self.source.refusal(node, "a law has no such expression")

    def call(self, node: ast.expr, function: Any, arguments: list[Any]) -> tuple[str, Any]:
        listed, samples = ", ".join(code for code, _ in arguments), [x for _, x in arguments]
        if function is len and len(samples[0]) == 0:
            raise self.source.refusal(node, "C does not know a slice's length; use a constant")
        if function is len:
            return str(len(samples[0])), 0
        if function in OPERATORS:
            return f"{OPERATORS[function].c}({listed})", 0.0
        if function is None:
            raise self.source.refusal(node, "call a function by its own name")
        if function in REPLACED:
            samples = [widest(*samples)] * len(samples)
        name, result = self.file.function(function, samples)
        return f"{name}({listed})", result
