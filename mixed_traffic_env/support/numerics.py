"""Small pieces that compile to vector instructions.

The library's sine is a scalar call, and a stateful generator would tie an episode's noise to its
place in a batch. Those here are pure arithmetic, so one env and a thousand give the same bits.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Keys = NDArray[np.uint64]

# Reference counting would cost more than the arithmetic, and the kernel allocates nothing. The
# entry point for C, which nothing calls, would take a fifth of the time to compile.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
compiled = register_jitable(**_OPTIONS)
# The same, for a function whose call would cost more than its arithmetic.
inlined = register_jitable(**_OPTIONS, forceinline=True)

_TAYLOR = tuple(
    (-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in reversed(range(10))
)


@inlined
def sin_pi(x: float) -> float:
    """Return sin(pi x) to 1e-15, for |x| <= 1/2."""
    c, y = _TAYLOR, x * x
    y2 = y * y
    high = ((c[0] * y + c[1]) * y2 + (c[2] * y + c[3])) * y2 + (c[4] * y + c[5])
    return x * ((high * y2 + (c[6] * y + c[7])) * y2 + (c[8] * y + c[9]))


@inlined
def sin_turns(turns: float) -> float:
    """Return sin(2 pi turns) for any argument."""
    shifted = turns + 0.25
    return sin_pi(0.5 - 2 * abs(shifted - np.floor(shifted) - 0.5))


@inlined
def mix(key: Any, counter: Any) -> Any:
    """Return the 64 bits at place `counter` of the SplitMix64 stream `key` (Steele et al. 2014)."""
    z = key + (counter + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def copy(source: Array, target: Array) -> None:
    """Copy `source` to the start of `target`; slice assignment would allocate."""
    for j in range(len(source)):
        target[j] = source[j]


@inlined
def fill(target: Array, value: float) -> None:
    """Set every entry of `target`."""
    for j in range(len(target)):
        target[j] = value


def child_keys(keys: Keys, index: ArrayLike) -> Keys:
    """Return the keys of the independent streams number `index` below `keys`, broadcast."""
    return mix(keys, np.atleast_1d(np.asarray(index, dtype=np.uint64)))


def uniform(keys: Keys, count: int) -> Array:
    """Return `count` numbers in [0, 1) for each key, with shape (keys, count)."""
    return (child_keys(keys[:, None], np.arange(count)) >> np.uint64(11)) * 2.0**-53
