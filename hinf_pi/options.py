"""The options of `learn`, and which of them go together."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError

from hinf_pi.models.stored import Stored
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.validation import explain

Size = Annotated[float, Field(ge=1e-6, le=1e6)]

_SOS = ("degree", "solver", "basis", "fit", "gap_penalty")
# Each option, and those that it rules out.
_EXCLUDES = {
    "log": (
        *_SOS,
        *("method", "iterations", "inner_iterations", "gamma", "max_gain", "radius", "initial"),
        *("robust", "decentralised"),
    ),
    "decentralised": (*_SOS, "method", "inner_iterations", "gamma", "initial"),
    "robust": _SOS,
    "sampled": (*_SOS, "max_gain", "decentralised", "log", "trip"),
    "sensors": ("method",),
    "trip": (
        *_SOS,
        *("method", "inner_iterations", "max_gain", "radius", "initial"),
        *("robust", "decentralised", "log"),
    ),
}


class Options(Stored):
    """See `learn`."""

    degree: Annotated[int, Field(ge=2, multiple_of=2)] = 2
    method: Literal["accelerated", "paper"] = "accelerated"
    iterations: Annotated[int, Field(ge=1, le=10_000)] | None = None
    inner_iterations: Annotated[int, Field(ge=1, le=1000)] = 1
    gamma: Size | None = None
    max_gain: Size | None = None
    radius: Size | None = None
    robust: bool = False
    decentralised: bool = False
    sampled: bool = False
    sensors: Literal["state", "radar"] = "state"
    initial: Any = None
    solver: str | None = None
    basis: str = "full"
    fit: str | None = None
    gap_penalty: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    log: Any = None
    trip: bool = False
    max_gap: Annotated[float, Field(gt=0, le=1000)] | None = None
    progress: bool = True

    def __init__(self, **options: Any) -> None:
        try:
            super().__init__(**options)
        except ValidationError as error:
            raise InputError(explain(error, options, Options.model_fields)) from None
        for name, others in _EXCLUDES.items():
            if self.given(name) and (other := next(filter(self.given, others), None)):
                raise InputError(f"{name} does not go with {other}; leave one of them out")
        if self.given("sensors") and not self.sampled:
            raise InputError("sensors is for the sampled design; add sampled, or leave it out")
        if self.given("max_gap") and not self.trip:
            raise InputError("max_gap is for the trip design; add trip, or leave it out")

    def but(self, **changes: Any) -> "Options":
        """Return a copy with some options changed, as one stage of a design hands to the next."""
        return self.model_copy(update=changes)

    def given(self, name: str) -> bool:
        """Whether an option differs from its default."""
        value, default = getattr(self, name), Options.model_fields[name].default
        return value is not None if default is None else bool(value != default)

    @property
    def value_degree(self) -> int:
        """The degree of V, which a gap penalty raises to its own."""
        return max(self.degree, 4) if self.gap_penalty else self.degree

    @property
    def needs_sos(self) -> bool:
        """Whether the steps must be SOS programs, and not Riccati equations."""
        return any(map(self.given, _SOS))


def read_feedback(initial: Any, shape: tuple[int, int], other: str = "") -> Any:
    """Return `initial` as a K of this shape. `other` names what else it might have been."""
    try:
        K = np.atleast_2d(np.asarray(initial, float))
    except (TypeError, ValueError):
        K = np.empty(0)
    if K.shape != shape or not np.isfinite(K).all():
        raise InputError(
            f"initial must be {other}a finite feedback K of shape {shape}, for u = -Kx"
        )
    return K
