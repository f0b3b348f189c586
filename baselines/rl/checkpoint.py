"""Everything that a run needs to go on: networks, optimisers and the replay buffer."""

from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from baselines.rl.archive import Arrays, read_archive, write_archive
from baselines.rl.network import TrainingRecord
from mixed_traffic_env.errors import InputError

MAX_BYTES = 4_000_000_000
BUFFER = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def save_checkpoint(path: Path, model: BaseAlgorithm, record: TrainingRecord) -> None:
    """Write `model`'s state, with the `record` of the run so far."""
    arrays: Arrays = {}
    for part, state in model.get_parameters().items():
        if "param_groups" in state:  # an optimiser, whose groups the algorithm sets itself
            state = {f"{i}/{k}": v for i, one in state["state"].items() for k, v in one.items()}
        arrays |= {f"{part}/{key}": value.numpy() for key, value in state.items()}
    if (temperature := getattr(model, "log_ent_coef", None)) is not None:
        arrays["log_ent_coef"] = temperature.detach().numpy()
    meta: dict[str, Any] = {"record": record.model_dump()}
    if buffer := getattr(model, "replay_buffer", None):
        arrays |= {f"buffer/{name}": getattr(buffer, name)[: buffer.size()] for name in BUFFER}
        meta["position"] = buffer.pos
    write_archive(path, "checkpoint", meta, arrays)


def load_checkpoint(path: Path, model: BaseAlgorithm) -> TrainingRecord:
    """Put a checkpoint's state into `model`, and return its record."""
    meta, arrays = read_archive(path, "checkpoint", MAX_BYTES)
    try:
        _restore(model, meta, arrays)
        record = TrainingRecord(**meta["record"])
    except (KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} does not fit this run; start again with --restart") from error
    model.num_timesteps = record.steps
    return record


def _restore(model: BaseAlgorithm, meta: dict[str, Any], arrays: Arrays) -> None:
    parameters: dict[str, Any] = model.get_parameters()
    for part, state in parameters.items():
        stored = {
            key.removeprefix(f"{part}/"): torch.tensor(value)
            for key, value in arrays.items()
            if key.startswith(f"{part}/")
        }
        if "param_groups" not in state:
            parameters[part] = stored
            continue
        for key, value in stored.items():
            index, name = key.split("/")
            state["state"].setdefault(int(index), {})[name] = value
    model.set_parameters(parameters)
    if (temperature := getattr(model, "log_ent_coef", None)) is not None:
        temperature.data = torch.tensor(arrays["log_ent_coef"])
    if buffer := getattr(model, "replay_buffer", None):
        filled = len(arrays["buffer/rewards"])
        for name in BUFFER:
            getattr(buffer, name)[:filled] = arrays[f"buffer/{name}"]
        buffer.pos, buffer.full = meta["position"], filled == buffer.buffer_size
        buffer.timeouts[buffer.pos - 1] = 1 - buffer.dones[buffer.pos - 1] * (
            1 - buffer.timeouts[buffer.pos - 1]
        )
        buffer.dones[buffer.pos - 1] = 1  # the episodes under way are cut off here
