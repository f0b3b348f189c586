"""A trained actor as plain arrays: it runs, saves and loads without torch and without pickle."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from baselines.aims.cap import MAX_GAP
from baselines.rl import radar
from baselines.rl.archive import Damaged, read_archive, write_archive
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.controller import BaseController, Memory
from mixed_traffic_env.road.observations import observation_size
from mixed_traffic_env.support.files import PathLike
from mixed_traffic_env.support.numerics import Array

KIND = "network"
MAX_BYTES = 100_000_000
Layer = tuple[NDArray[Any], NDArray[Any]]


def shape_action(y: NDArray[Any], curve: tuple[float, float]) -> NDArray[Any]:
    """Return a y + b y^3 for `curve` = (a, b). A small a resolves small accelerations finely."""
    return y * (curve[0] + curve[1] * y * y)


class TrainingRecord(BaseModel):
    """How a network was trained.

    Attributes:
        curve: Pairs of env steps and the score on the selection seeds.
        code: Not empty if the road runs a user's own code.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    algorithm: str
    seed: Annotated[int, Field(ge=0)]
    activation: Literal["tanh", "relu"]
    output: Literal["clip", "tanh"]
    action_curve: tuple[float, float]
    road: dict[str, Any]
    steps: int = 0
    seconds: float = 0.0
    finished: bool = False
    curve: list[tuple[int, float]] = []
    versions: dict[str, str] = {}
    code: str = ""


class Actor(NamedTuple):
    """What a network's file holds; docs/reference/run-files.md gives its format."""

    layers: list[Layer]
    record: TrainingRecord

    def save(self, path: PathLike, kind: str) -> None:
        """Write an .npz file."""
        arrays = {
            f"{name}_{index}": array.astype(np.float32)
            for index, layer in enumerate(self.layers)
            for name, array in zip(("weight", "bias"), layer, strict=True)
        }
        write_archive(path, kind, self.record.model_dump(), arrays)

    @classmethod
    def load(cls, path: PathLike, kind: str) -> "Actor":
        """Read what `save` wrote."""
        meta, arrays = read_archive(path, kind, MAX_BYTES)
        try:
            layers = [(arrays[f"weight_{i}"], arrays[f"bias_{i}"]) for i in range(len(arrays) // 2)]
            return cls(layers, TrainingRecord(**meta))
        except (ValidationError, KeyError):
            raise Damaged(f"{path} is damaged: entries are missing; train it again") from None

    def check(self, path: PathLike, inputs: int, outputs: int) -> None:
        """Refuse layers that do not chain from `inputs` to `outputs`, or hold no finite numbers."""
        sizes = [inputs, *(bias.size for _, bias in self.layers)]
        shapes = [(weight.shape, bias.shape) for weight, bias in self.layers]
        chain = sizes[-1] == outputs and shapes == [(s, s[1:]) for s in pairwise(sizes)]
        arrays = (array for layer in self.layers for array in layer)
        if not (chain and all(a.dtype.kind == "f" and np.isfinite(a).all() for a in arrays)):
            raise Damaged(f"{path} is damaged: its layers do not fit its road; train it again")


class Network(BaseController):
    """A multilayer perceptron from the raw observation to the action.

    Each layer is `x @ weight + bias`. The hidden layers end in `record.activation`, and the last
    in `record.output` and `shape_action`. `config` is the road that it drives on.
    """

    def __init__(self, config: Config, layers: Sequence[Layer], record: TrainingRecord) -> None:
        super().__init__(config)
        self.layers = [(np.array(w, float), np.array(b, float)) for w, b in layers]
        self.record = record
        self.road = Config.from_dict(record.road)

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        return self.road.action_scale * self._output(observation)

    def _output(self, x: Array) -> Array:
        for weight, bias in self.layers[:-1]:
            x = x @ weight + bias
            x = np.tanh(x) if self.record.activation == "tanh" else np.maximum(x, 0.0)
        x = x @ self.layers[-1][0] + self.layers[-1][1]
        y = np.tanh(x) if self.record.output == "tanh" else x.clip(-1.0, 1.0)
        return shape_action(y, self.record.action_curve)

    def save(self, path: PathLike) -> None:
        """Write an .npz file."""
        Actor(self.layers, self.record).save(path, KIND)

    @classmethod
    def load(cls, path: PathLike, config: Config | None = None) -> "Network":
        """Read a network, to drive on `config`: by default the road that it was trained on."""
        layers, record = actor = Actor.load(path, KIND)
        road = Config.from_dict(record.road)
        shared = record.algorithm == radar.RADAR
        sizes = (
            (radar.FEATURES, 1) if shared else (observation_size(road.n_vehicles), len(road.cavs))
        )
        actor.check(path, *sizes)
        config = config or road
        if shared:
            return RadarNetwork(config, layers, record)
        if _layout(config) != _layout(road):
            raise InputError(
                f"{path} was trained for {_layout(road)}, and this is {_layout(config)}; "
                f"run `mixed-traffic train {record.algorithm}` with this road's options"
            )
        return cls(config, layers, record)


class RadarNetwork(Network):
    """One network that each CAV runs on its own radar, so it drives on any road.

    Its output corrects a fixed law, in m/s^2. The cap on the gap, `max_gap`, is one of its inputs.
    """

    max_gap = MAX_GAP

    def start(self, observation: Array) -> Memory:
        return (radar.first_means(self.radar(observation)[2]),)

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        (means,), (gap, speed, ahead) = memory, self.radar(observation)
        radar.update_means(means, ahead, self.config.dt)
        inputs = radar.features(gap, speed, ahead, means, self.max_gap)
        correction = self._output(inputs.reshape(-1, radar.FEATURES)).reshape(gap.shape)
        return radar.wanted(correction, gap, speed, ahead, self.max_gap)


def _layout(config: Config) -> str:
    return f"a {config.road} of {config.n_vehicles} with CAVs {list(config.cavs)}"
