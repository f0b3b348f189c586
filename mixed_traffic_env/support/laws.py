"""The form of a control law that can leave the toolkit.

Such a law is a plain function of scalars, under `numerics.compiled`. Its first argument is a
NamedTuple of constants. Its second is its memory, an array in which all zeros is a fresh start.

    a controller:  step(constants, memory, gap, speed, speed_ahead, messages) -> m/s^2
    a guard:       step(constants, memory, proposed, gap, speed, speed_ahead) -> m/s^2
"""

from collections.abc import Callable
from typing import Any, NamedTuple

# Places in every guard's memory. It writes the first two, and its caller may write the others.
COVERED = 0  # 1 if the whole proof, of the gap and of the gain, covers the present step
GAP_COVERED = 1  # 1 if the proof of the gap does
TRACKED = 2  # set it to 0, and the guard forgets all earlier readings
DEMAND = 3  # m/s^2 of braking that the guard may not refuse
LEAVE = 4  # m/s^2 of speeding up that it may refuse only to keep the gap
GUARD_PLACES = 5


class CompiledLaw(NamedTuple):
    """A law's function, its constants, and the length of its memory."""

    step: Callable[..., float]
    constants: Any
    memory_size: int
