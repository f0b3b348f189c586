"""A trained pilot, and the file that holds it."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, model_validator

from baselines.pilot import first_law
from baselines.pilot.weights import pilot_law, weight_count
from baselines.rl.archive import Damaged, kind_of, read_archive, write_archive
from baselines.rl.folder import run_files
from mixed_traffic_env import Car, Config
from mixed_traffic_env.road.fields import GAP_RANGE
from mixed_traffic_env.road.link import BY_DISTANCE, DEFAULT_LINK, NO_LINK, Link
from mixed_traffic_env.support.laws import CompiledLaw

NAMES = ("pilot", "pilot-connected")
KIND, FORMAT_VERSION, MAX_BYTES = "pilot", 2, 200_000_000
Weights = list[Annotated[float, Field(ge=-1e3, le=1e3)]]


class TrainedPilot(BaseModel):
    """One training run so far.

    Attributes:
        law: 1 if the weights are those of `first_law`, as in every file of version 1.
        connected: Whether the pilot hears messages.
        max_gap: The cap in m that it was trained for.
        road: The fields of the training road.
        code: Not empty if that road runs a user's own code.
        start: The weights that training began with.
        weights: Those with the best score on the selection drives.
        curve: That score, after some generations.
        generations: How often the weights have been moved, each time on new drives.
        finished: Whether the run has reached the generations that were once asked for.
        seconds, steps: The CPU time and the simulated env steps of this run.
        optimiser: Three rows, from which training goes on: the latest weights, and Adam's means of
            the gradient and of its square. It is empty until Adam has begun.
    """

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    law: Literal[1, 2] = 1
    connected: bool
    max_gap: Annotated[float, Field(ge=GAP_RANGE[0], le=GAP_RANGE[1])]
    seed: NonNegativeInt
    road: dict[str, object]
    code: str = ""
    start: Weights
    weights: Weights
    curve: list[tuple[NonNegativeInt, float]] = []
    generations: NonNegativeInt = 0
    finished: bool = False
    seconds: Annotated[float, Field(ge=0)] = 0.0
    steps: NonNegativeInt = 0
    optimiser: list[Any] = Field(default=[], exclude=True)

    @model_validator(mode="after")
    def _fits_its_law(self) -> Self:
        count = first_law.WEIGHT_COUNT if self.law == 1 else weight_count(self.connected)
        if len(self.weights) != count:
            raise ValueError(f"the law has {count} weights")
        return self

    @property
    def name(self) -> str:
        """The controller's name."""
        return NAMES[self.connected]

    @property
    def link(self) -> Link:
        """The link on which it listens."""
        return (DEFAULT_LINK if self.law == 1 else BY_DISTANCE) if self.connected else NO_LINK

    def law_on(self, car: Car | Config, max_gap: float) -> CompiledLaw:
        """Return the law of the best weights, on a car, or on that of a road."""
        make = first_law.first_law if self.law == 1 else pilot_law
        return make(np.array(self.weights), car, max_gap, self.connected)

    def save(self, path: Path) -> None:
        """Write the run."""
        arrays = {"optimiser": np.array(self.optimiser, float)}
        write_archive(path, KIND, self.model_dump(), arrays, FORMAT_VERSION)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Return what `save` wrote. Version 1 had another optimiser, whose array is left out."""
        meta, arrays = read_archive(path, KIND, MAX_BYTES, FORMAT_VERSION)
        try:
            optimiser = arrays["optimiser"].astype(float).tolist() if "law" in meta else []
            return cls(**meta, optimiser=optimiser)
        except (KeyError, ValueError, TypeError):
            raise Damaged(f"{path} is damaged; delete it, or train again with --restart") from None


def holds_pilots(path: Path) -> bool:
    """Return whether `path` is a pilot's file, or a training folder of pilots."""
    return any(kind_of(one) == KIND for one in run_files(path))
