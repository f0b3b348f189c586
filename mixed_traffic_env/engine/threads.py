"""Helper threads that share a large batch's blocks with the caller.

Numba's own `parallel=True` is no choice: after a fork its OpenMP layer aborts, and its other
built-in layer aborts when two Python threads call it.
"""

import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba import types

from mixed_traffic_env.engine.driver_code import intrinsic
from mixed_traffic_env.support.numerics import compiled

CARS_PER_THREAD = 6000  # with fewer, waking a thread costs about what it saves
_MOST_THREADS = 8
_PATIENCE = 400_000  # looks before a thread sleeps, which take about a millisecond
_CLOSELY = 2e-3  # s between steps

# A step's board has a row for each thread, whose address is that thread's ticket. A row counts
# the blocks claimed from the thread's share; the first also counts finished blocks and episodes.
_CLAIMED, _THREAD, _THREADS, _BELL, _WATCHED, _GOAL, _LOOKS = range(7)
_FINISHED, _ENDED, _ROW = 16, 17, 32  # far enough apart to lie in other cache lines

_begun = np.zeros(1, np.int64)  # the bell: it counts the shared steps that have begun
_helpers: dict[int, ThreadPoolExecutor] = {}
_last_end = 0.0


def thread_count(cars: int) -> int:
    """Return how many threads should step so many cars. A worker process leaves the cores alone."""
    if multiprocessing.parent_process() is not None:
        return 1
    cores: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return max(min(cars // CARS_PER_THREAD, cores, _MOST_THREADS), 1)


def share(task: Callable[[int, int], int], threads: int, blocks: int) -> int:
    """Run `task(thread, ticket)` on each thread until all blocks are finished.

    The threads claim one block at a time, so a helper that wakes late holds nobody up. Waking can
    take as long as the step, so while steps follow each other closely, the helpers stay awake.
    """
    global _last_end
    board, bell = np.zeros((threads, _ROW), np.int64), _begun.ctypes.data
    first, looks = board.ctypes.data, _PATIENCE * (time.perf_counter() - _last_end < _CLOSELY)
    board[0, _THREAD : _LOOKS + 1] = 0, threads, bell, first + 8 * _FINISHED, blocks, _PATIENCE
    for thread in range(1, threads):
        board[thread, _THREAD : _LOOKS + 1] = thread, threads, bell, bell, _begun[0] + 2, looks

    def work(thread: int, kept_alive: Any = board) -> int:
        return task(thread, first + 8 * _ROW * thread)

    helpers = []
    with suppress(RuntimeError):  # no thread can start, so the caller does it all
        for thread in range(1, threads):
            helpers.append(_helper(thread).submit(work, thread))
    if (own := work(0)) < 0 and not board[0, _CLAIMED]:
        return own
    if board[0, _FINISHED] < blocks:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    _last_end = time.perf_counter()
    return int(board[0, _ENDED])


@intrinsic
def _add(typing: Any, address: Any, place: Any, amount: Any) -> Any:
    """Atomically add to one of the integers at an address, and return what it held."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.inttoptr(values[0], values[2].type.as_pointer())
        return builder.atomic_rmw("add", builder.gep(start, [values[1]]), values[2], "seq_cst")

    return types.int64(types.int64, types.int64, types.int64), generate


@compiled
def claim(ticket: int, blocks: int) -> int:
    """Return a block that no other thread has, or `blocks` if there is none.

    A thread begins with its own share, so that those blocks stay in its core's cache.
    """
    thread, threads = _add(ticket, _THREAD, 0), _add(ticket, _THREADS, 0)
    for turn in range(threads):
        owner = (thread + turn) % threads
        block: int = owner * blocks // threads + _add(ticket, (owner - thread) * _ROW + _CLAIMED, 1)
        if block < (owner + 1) * blocks // threads:
            if block == 0:
                _add(_add(ticket, _BELL, 0), 0, 1)
            return block
    return blocks


@compiled
def finish(ticket: int, blocks: int, ended: int) -> None:
    """Count a thread's blocks and the episodes that ended in them. Then wait, without the GIL.

    For a moment at most, the caller waits for the other blocks, and a helper for the next step.
    """
    first = -_ROW * _add(ticket, _THREAD, 0)
    _add(ticket, first + _ENDED, ended)
    _add(ticket, first + _FINISHED, blocks)
    watched, goal = _add(ticket, _WATCHED, 0), _add(ticket, _GOAL, 0)
    for _ in range(_add(ticket, _LOOKS, 0)):
        if _add(watched, 0, 0) >= goal:
            return


def _helper(thread: int) -> ThreadPoolExecutor:
    """Return a pool of one, so that the thread that is still awake gets the next step."""
    if thread not in _helpers:
        _helpers[thread] = ThreadPoolExecutor(1, "mixed-traffic")
    return _helpers[thread]


def _retire() -> None:
    """End the helpers before a fork, which copies no thread. The next step starts new ones."""
    while _helpers:
        _helpers.popitem()[1].shutdown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_retire)
