"""A function of scalars, in the subset that the exports read, as a function of JAX's arrays."""

import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from baselines.translating.subset import OPERATORS
from baselines.translating.tracing import Wire, in_order, trace

TINY = 1e-9
# Both sides of an `if` are computed. An infinite slope on the unused side would spoil the gradient.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    one.onnx: getattr(jnp, getattr(one.python, "__name__", ""), one.python)
    for one in OPERATORS.values()
} | {
    "Input": lambda array: array,
    "Where": jnp.where,
    "Not": operator.invert,
    "Div": lambda a, b: a / (jnp.where(b == 0, 1.0, b) if isinstance(b, jax.Array) else b),
    "Sqrt": lambda x: jnp.sqrt(jnp.maximum(x, TINY)),
    "Pow": operator.pow,
}


def lifted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return `function` for many cars at once.

    Each number that it takes may be an array with an entry for each car. Each array that it takes
    is a list of those, and is updated in place. Its constants may hold JAX's numbers.
    """

    def call(*arguments: Any) -> Any:
        wires = [_wired(argument) for argument in arguments]
        result = trace(function, wires)
        lists = [pair for pair in zip(arguments, wires, strict=True) if isinstance(pair[0], list)]
        values: dict[Any, Any] = {}

        def value_of(thing: Any) -> Any:
            return values[thing] if isinstance(thing, Wire) else thing

        for wire in in_order([result, *(entry for _, entries in lists for entry in entries)]):
            values[wire] = _OPERATIONS[wire.operation](*map(value_of, wire.inputs))
        for given, entries in lists:
            given[:] = map(value_of, entries)
        return value_of(result)

    return call


def car_by_car(function: Callable[..., Any], count: int) -> Callable[..., Any]:
    """Return a function in which no car affects another, with a gradient that is quicker to run.

    Only its first `count` arguments get one. Their slopes are found once, on the way forward.
    """
    quicker = jax.custom_jvp(function)

    @quicker.defjvp
    def with_slopes(given: Any, changes: Any) -> tuple[Any, Any]:
        value, back = jax.vjp(lambda *first: function(*first, *given[count:]), *given[:count])
        slopes = back(jnp.ones_like(value))
        return value, sum(a * b for a, b in zip(slopes, changes, strict=False))

    return quicker


def _wired(argument: Any) -> Any:
    if isinstance(argument, list):
        return np.array([_wired(entry) for entry in argument], object)
    if isinstance(argument, tuple):  # constants, whose arrays are read only for their length
        return type(argument)(*(x if np.ndim(x) else _wired(x) for x in argument))
    return Wire("Input", (argument,)) if isinstance(argument, jax.Array) else argument
