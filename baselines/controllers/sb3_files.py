"""`sb3:PATH`: a model that Stable-Baselines3 or RL Zoo saved. These files hold pickle."""

import os
import pickle
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from baselines.controllers.contestant import Contestant, Cost
from baselines.controllers.outside import UNFILTERED, as_trained
from mixed_traffic_env import Config, InputError, make_config
from mixed_traffic_env.episodes.controllers import with_view_of
from mixed_traffic_env.support.checks import require

PREFIX = "sb3:"
ZOO_WRAPPERS = ("env_wrapper", "vec_env_wrapper", "frame_stack")


def enter(spec: str, config: Config) -> list[Contestant]:
    """Enter `MODEL.zip`, `MODEL.zip+STATISTICS.pkl` or a run of RL Zoo, as it was trained."""
    names = re.split(r"(?<=\.zip)\+", spec.removeprefix(PREFIX), maxsplit=1)
    given, *named = (Path(name).expanduser() for name in names)
    if missing := [path for path in (given, *named) if not os.path.exists(path)]:
        raise InputError(f"controller {spec!r}: there is no {missing[0]}; check the path")
    model = _model_in(given) if given.is_dir() else given
    zoo = next((run for run in map(_zoo_folder, model.parent.glob("*.zip")) if run), None)
    statistics = named or (list(zoo.glob("vecnormalize.pkl")) if zoo else [])
    with _reading(spec):
        policy, steps = _policy(model)
        layers = [pickle.loads(path.read_bytes()) for path in statistics]
        trained = _zoo_road(zoo) if zoo else config
    if not all(hasattr(type(layer), "normalize_obs") for layer in layers):
        raise InputError(f"{statistics[0]} holds no statistics; give what VecNormalize.save wrote")
    notes = [f"Its observations are normalised by {path}." for path in statistics]
    if not statistics and (beside := next(model.parent.glob("*[nN]orm*.pkl"), None)):
        notes.append(f"It runs without {beside}; if it needs those, give {PREFIX}{model}+{beside}.")
    if config.safety_filter and not trained.safety_filter:
        notes.append(UNFILTERED)
    view = with_view_of(trained, config)
    label, cost = given.resolve().stem, Cost(0.0, steps, f"{steps:,} env steps")
    return [Contestant(label, as_trained(label, policy, view, layers), cost=cost, notes=(*notes,))]


def bare_policy(path: Path) -> Any:
    """Return the policy of a saved model, for a caller that gives it its view."""
    with _reading(f"{PREFIX}{path}"):
        return _policy(path)[0]


@contextmanager
def _reading(spec: str) -> Iterator[None]:
    require(spec, "rl")
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # unpickling can raise anything
        raise InputError(
            f"controller {spec!r} cannot be read ({type(error).__name__}: {error}); give the .zip "
            "that model.save wrote, with the packages that it was trained with installed"
        ) from error


def _zoo_folder(model: Path) -> Path | None:
    """Return the folder of settings that RL Zoo keeps beside a run's final model."""
    return model.with_suffix("") if (model.with_suffix("") / "args.yml").exists() else None


def _model_in(folder: Path) -> Path:
    """Return the final model of a run, which is the one that RL Zoo's `enjoy` takes."""
    models = sorted(folder.glob("*.zip"))
    final = [model for model in models if _zoo_folder(model)] or models
    if len(final) != 1:
        raise InputError(
            f"{folder} holds {len(final)} models; give one .zip, or the folder of one run"
        )
    return final[0]


def _policy(path: Path) -> tuple[Any, int]:
    """Build the policy alone, since the file does not name its algorithm."""
    from stable_baselines3.common.save_util import load_from_zip_file

    data, weights, _ = load_from_zip_file(path, device="cpu")
    assert data is not None
    options = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
    spaces = data["observation_space"], data["action_space"]
    policy = data["policy_class"](*spaces, lambda progress: 0.0, **options)
    policy.load_state_dict(weights["policy"])
    return policy, int(data["num_timesteps"])


def _zoo_road(folder: Path) -> Config:
    """Return a road with the observation, the action and the filter that a run was trained on."""
    import yaml

    arguments, settings = (
        yaml.unsafe_load((folder / name).read_bytes()) for name in ("args.yml", "config.yml")
    )
    if used := [name for name in ZOO_WRAPPERS if settings.get(name)]:
        raise InputError(
            f"{folder} was trained with {used[0]}, which compare does not repeat; "
            "enter an object whose predict does that work, as module:object"
        )
    fields = (settings.get("env_kwargs") or {}) | (arguments.get("env_kwargs") or {})
    kept = fields.keys() & {"observation", "action", "safety_filter"}
    return make_config(fields.get("setup"), **{name: fields[name] for name in kept})
