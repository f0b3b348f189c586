"""Drivers' laws as machine code that the kernel calls by address.

The kernel thereby stays the same for every driver model, so Numba compiles it once and keeps it
on disk, while a user's law is compiled afresh in each process and never goes stale.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir
from numba import cfunc, extending, njit, types

from mixed_traffic_env.road.drivers import DriverModel

intrinsic: Any = extending.intrinsic  # Numba's stub forgets that callers omit the first argument

_POINTER = types.CPointer(types.float64)
_SIGNATURE = types.void(*[_POINTER] * 5, types.intp)  # out, gap, speed, ahead, parameters, size


def acceleration_address(model: DriverModel) -> int:
    """Return the address of the law, applied to rows of cars."""
    if model.wandering:  # its z is in the row before the parameters
        return int(_over_rows(model.wandering, 1 + len(model.defaults), False).address)
    return int(_over_rows(model.acceleration, len(model.defaults), False).address)


def gap_address(model: DriverModel) -> int:
    """Return the address of the equilibrium gap, applied to a row of speeds."""
    return int(_over_rows(model.equilibrium_gap, len(model.defaults), True).address)


@cache
def _over_rows(function: Callable[..., float], count: int, speed_only: bool) -> Any:
    scalar = njit(error_model="numpy", forceinline=True)(function)

    def rows(out: Any, gap: Any, speed: Any, ahead: Any, parameters: Any, size: int) -> None:
        for j in range(size):
            values = _column(parameters, j, size, count)
            if speed_only:
                out[j] = scalar(speed[j], *values)
            else:
                out[j] = scalar(gap[j], speed[j], ahead[j], *values)

    return cfunc(_SIGNATURE, error_model="numpy")(rows)


@intrinsic(prefer_literal=True)
def _column(typing: Any, table: Any, column: Any, size: Any, count: Any) -> Any:
    """Load a column of a (count, size) table as a tuple; an array view would not vectorise."""
    kind = types.UniTuple(types.float64, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, place, stride, _ = values
        entries = []
        for _ in kind:
            entries.append(builder.load(builder.gep(start, [place], inbounds=True)))
            start = builder.gep(start, [stride], inbounds=True)
        return context.make_tuple(builder, kind, entries)

    return kind(table, column, size, count), generate


@intrinsic
def call_law(typing: Any, address: Any, arrays: Any) -> Any:
    """Call the code at `address` on contiguous (out, gap, speed, ahead, parameters)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        views = [
            context.make_array(kind)(context, builder, builder.extract_value(values[1], place))
            for place, kind in enumerate(arrays)
        ]
        arguments = [view.data for view in views] + [views[0].nitems]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    return types.void(address, arrays), generate
