"""A linear law with memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from hinf_pi.models.stored import Positive, Stored
from hinf_pi.policy.kinds import Law
from hinf_pi.policy.memory import next_memory
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.compiling import disk_cached
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array, compiled

RADAR_READINGS = 3


class Filter(NamedTuple):
    """u = C m + D r and next m = A m + B r + E u, for the memory m and the readings r.

    In the second equation u is clipped to the car's limits, so that the memory follows the car.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array

    @classmethod
    def beside(cls, filters: Sequence["Filter"]) -> Self:
        """Return the filters as one, each with its own readings and commands."""
        return cls(*(linalg.block_diag(*blocks) for blocks in zip(*filters, strict=True)))


class Recursion(NamedTuple):
    """A `Filter` for compiled code. Its memory is [m; r; u; room for the next m]."""

    size: int  # of m
    commands_at: int
    next_at: int
    output: Array  # [C, D]
    update: Array  # [A, B, E]
    lowest: float  # m/s^2
    highest: float  # m/s^2


class RadarRecursion(NamedTuple):
    """One CAV's law, and the equilibrium from which its readings are counted."""

    recursion: Recursion
    gap: float  # m
    speed: float  # m/s


@compiled
def respond(c: Recursion, memory: Array) -> None:
    """Take the readings from the memory, put the commands there, and move the memory on."""
    for i in range(c.commands_at, c.next_at):
        memory[i] = 0.0
        for j in range(c.commands_at):
            memory[i] += c.output[i - c.commands_at, j] * memory[j]
    for i in range(c.size):
        total = 0.0
        for j in range(c.commands_at):
            total += c.update[i, j] * memory[j]
        for j in range(c.commands_at, c.next_at):
            total += c.update[i, j] * min(max(memory[j], c.lowest), c.highest)
        memory[c.next_at + i] = total
    for i in range(c.size):
        memory[i] = memory[c.next_at + i]


@compiled
def follow(
    c: RadarRecursion, memory: Array, gap: float, speed: float, speed_ahead: float, messages: Array
) -> float:
    """Return one CAV's command for its radar's readings."""
    memory[c.recursion.size] = gap - c.gap
    memory[c.recursion.size + 1] = speed - c.speed
    memory[c.recursion.size + 2] = speed_ahead - c.speed
    respond(c.recursion, memory)
    return memory[c.recursion.commands_at]  # type: ignore[no-any-return]


@disk_cached
def _drive(c: Recursion, memories: Array, readings: Array, commands: Array) -> None:
    """Fill `commands` for readings of shape (envs, steps, readings)."""
    for env in range(len(readings)):
        memory = memories[env]
        for step in range(readings.shape[1]):
            for j in range(readings.shape[2]):
                memory[c.size + j] = readings[env, step, j]
            respond(c, memory)
            for j in range(commands.shape[2]):
                commands[env, step, j] = memory[c.commands_at + j]


class _StoredLaw(Stored):
    filters: list[dict[str, list[list[float]]]]
    limits: tuple[Positive, Positive] | None


@dataclass(frozen=True, eq=False)
class SampledLaw(Law):
    """One filter for all CAVs, or one for each CAV's radar.

    Attributes:
        limits: The car's hardest braking and highest acceleration in m/s^2, or None if ideal.
    """

    format_version = 2  # the first of the policy file that can hold it

    filters: tuple[Filter, ...]
    limits: tuple[float, float] | None

    @cached_property
    def whole(self) -> Filter:
        """The filters as one."""
        return Filter.beside(self.filters)

    @property
    def gain(self) -> Array:
        """There is none, so this raises InputError."""
        raise InputError(
            "a sampled law has a memory, and so no feedback K; use predict, or law.whole for its "
            "matrices"
        )

    def __call__(self, x: ArrayLike) -> Array:
        """Return the commands of an episode's first step, when the memory is empty."""
        return np.asarray(np.asarray(x, float) @ self.whole.D.T)

    def step(self, x: Array, memory: Any, episode_start: Any) -> tuple[Array, Any]:
        """Return the commands for one set of readings or a batch, and the next memory."""
        readings = x.reshape(-1, 1, x.shape[-1])
        memories = next_memory(memory, (len(readings), self._memory_size), episode_start)
        return self._commands(memories, readings).reshape(*x.shape[:-1], -1), memories

    def replay(self, readings: Array) -> Array:
        """Return the commands for an episode's readings, with a row for each step."""
        return np.asarray(self._commands(np.zeros((1, self._memory_size)), readings[None])[0])

    def of_one_car(self, place: int, gap: float, speed: float) -> CompiledLaw:
        """Return the radar law of the CAV at `place`, from 0, whose equilibrium is given."""
        recursion = self._recursion_of(self.filters[place])
        constants = RadarRecursion(recursion, gap, speed)
        return CompiledLaw(follow, constants, recursion.next_at + recursion.size)

    def to_data(self) -> dict[str, Any]:
        """Return JSON data."""
        filters = [{k: matrix.tolist() for k, matrix in f._asdict().items()} for f in self.filters]
        return {"filters": filters, "limits": self.limits}

    @classmethod
    def from_data(cls, data: Any, shape: tuple[int, int]) -> Self:
        """Rebuild a law from `to_data`'s form, for `shape` = (inputs, readings)."""
        stored = _StoredLaw.model_validate(data)
        m, r = shape if len(stored.filters) == 1 else (1, RADAR_READINGS)
        fits = (len(stored.filters) * m, len(stored.filters) * r) == shape
        for matrices in stored.filters:
            n = len(matrices.get("A", ()))
            wanted = {"A": [n] * n, "B": [r] * n, "C": [n] * m, "D": [r] * m, "E": [m] * n}
            fits &= n > 0 and wanted == {k: [*map(len, rows)] for k, rows in matrices.items()}
        if not fits:
            raise InputError("its law's matrices do not fit its model")
        filters = (Filter(*(np.array(f[k]) for k in Filter._fields)) for f in stored.filters)
        return cls(tuple(filters), stored.limits)

    @cached_property
    def _recursion(self) -> Recursion:
        return self._recursion_of(self.whole)

    def _recursion_of(self, law: Filter) -> Recursion:
        brake, accel = self.limits or (np.inf, np.inf)
        output = np.ascontiguousarray(np.hstack([law.C, law.D]))
        update = np.ascontiguousarray(np.hstack([law.A, law.B, law.E]))
        return Recursion(
            len(law.A), output.shape[1], update.shape[1], output, update, -brake, accel
        )

    @property
    def _memory_size(self) -> int:
        return self._recursion.next_at + self._recursion.size

    def _commands(self, memories: Array, readings: Array) -> Array:
        commands = np.empty((*readings.shape[:2], len(self.whole.C)))
        _drive(self._recursion, memories, np.ascontiguousarray(readings), commands)
        return commands
