"""Helper threads that share a large batch's blocks with the caller.

Numba's own `parallel=True` is no choice: after a fork its OpenMP layer aborts, and its other
built-in layer aborts when two Python threads call it.
"""

import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from mixed_traffic_env.engine.driver_code import intrinsic

CARS_PER_THREAD = 6000  # with fewer, waking a thread costs about what it saves
CLAIMED, FINISHED, ENDED = range(3)  # a tally counts blocks, blocks and episodes
_MOST_THREADS = 8
_PATIENCE = 500  # looks at the tally, which take about as long as a block, before sleeping


def thread_count(cars: int) -> int:
    """Return how many threads should step so many cars. A worker process leaves the cores alone."""
    if multiprocessing.parent_process() is not None:
        return 1
    cores: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return max(min(cars // CARS_PER_THREAD, cores, _MOST_THREADS), 1)


def share(task: Callable[[int, int], int], threads: int, blocks: int) -> int:
    """Run `task(thread, address of the tally)` on each thread until all blocks are finished.

    The threads claim one block at a time, so a helper that wakes late holds nobody up.
    """
    tally = np.zeros(3, np.int64)

    def work(thread: int) -> int:
        return task(thread, tally.ctypes.data)

    helpers = []
    with suppress(RuntimeError):  # no thread can start, so the caller does it all
        for thread in range(1, threads):
            helpers.append(_pool().submit(work, thread))
    if (own := work(0)) < 0 and not tally[CLAIMED]:
        return own
    if not any(tally[FINISHED] == blocks for _ in range(_PATIENCE)):
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return int(tally[ENDED])


@intrinsic
def add(typing: Any, tally: Any, place: Any, amount: Any) -> Any:
    """Atomically add to an entry of the tally at an address, and return what it held."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.inttoptr(values[0], values[2].type.as_pointer())
        return builder.atomic_rmw("add", builder.gep(start, [values[1]]), values[2], "seq_cst")

    return types.int64(types.int64, types.int64, types.int64), generate


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS - 1, "mixed-traffic")


def _retire() -> None:
    """End the helpers before a fork, which copies no thread. The next step starts new ones."""
    if _pool.cache_info().currsize:
        _pool().shutdown()
        _pool.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_retire)
