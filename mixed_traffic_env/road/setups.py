"""Named set-ups, and users' own in TOML files."""

import math
import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from mixed_traffic_env.errors import InputError, suggest
from mixed_traffic_env.road.config import Config, merge
from mixed_traffic_env.road.drivers import DRIVERS
from mixed_traffic_env.road.heads import HEADS
from mixed_traffic_env.road.studies import CIRCLES_DRIVERS, study_of_older
from mixed_traffic_env.support.files import PathLike, check_version, read_text, write_whole

Setup = PathLike | Config | Mapping[str, Any] | None

FORMAT_VERSION = 1
MAX_BYTES = 50_000_000
_STRING_OR_ODD_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|[^\S\x00-\x7f]|\u200b""")
_CURLY_QUOTE = re.compile(r"= *[\u2018-\u201e]")

SETUPS: dict[str, dict[str, Any]] = {
    "paper": {},
    "paper-15": {"n_vehicles": 15, "cavs": (1, 4, 7, 10, 13)},
    # Wang, Zheng, Li and Xu, arXiv 2110.10097.
    "deep-lcc": {
        "n_vehicles": 8,
        "cavs": (3, 6),
        "dt": 0.05,
        "integrator": "euler",
        "driver_noise": 0.1,
        "driver_noise_shape": "uniform",
        "theta_s": 0.06,  # the weights are ours, tuned for fuel on `brake` with training seeds
        "theta_v": 0.18,
        "driver_params": {
            "alpha": (0.45, 0.75, 0.6, 0.7, 0.5, 0.6, 0.4, 0.8),
            "beta": (0.6, 0.95, 0.9, 0.95, 0.75, 0.9, 0.8, 1.0),
            "s_go": (38, 31, 35, 33, 37, 35, 39, 34),
        },
    },
    "ovm-ring": {
        "road": "ring",
        "n_vehicles": 20,
        "ring_length": 400,
        "head": "brake",
        "duration": 200,
        "safety_filter": True,  # linear controllers hit the car ahead in so hard a stop
    },
    "flow-ring": {
        "road": "ring",
        "n_vehicles": 22,
        "ring_length": 260,
        "vehicle_length": 5,
        "driver": "idm",
        "driver_noise": 0.2 * math.sqrt(0.1),
        "integrator": "euler",
        "head": "steady",
        "warmup": 75,
        "duration": 300,
        "theta_v": 0.8,  # at the paper's 0.15, a CAV prevents a wave but cannot dissolve one
    },
    # The CIRCLES benchmark: Lichtlé et al., ICRA 2022 and arXiv 2401.09666.
    "i24": {
        "study": "i24",
        "n_vehicles": 200,
        "cavs": tuple(range(1, 200, 25)),
        "vehicle_length": 5,
        "driver": "idm",
        "driver_params": CIRCLES_DRIVERS,
        "driver_noise": 0.095,
        "max_accel": 1.5,  # max_brake stays 5: theirs is 3, but recorded heads brake at 4.5
        "safety_filter": True,
        "head": "jam",
        "energy": "suv",
    },
    "rl": {
        "safety_filter": True,
        "observation": "scaled",
        "action": "residual",
        "collision_penalty": 100,
    },
}
# The same road with a production car: an actuator that lags, and a radar that is late and noisy.
SETUPS["i24-car"] = SETUPS["i24"] | {
    "study": "i24-car",
    "actuator_lag": 0.3,
    "message_delay": 0.2,
    "gap_noise": 0.2,
    "speed_noise": 0.05,
    "cav_start": "human",
    "gap_cap": 60,
    "guard_kind": "trip",
}
# That car with real brakes, among humans who are fitted to a measured motorway. The field leaves
# their ways in a crawl open, so there are three populations; docs/results/humans.md has the fits.
_MEASURED = SETUPS["i24-car"] | {
    "study": "i24-measured",
    "driver": "idm-2d",
    "head": "waves",
    "max_brake": 8,
    "brake_ahead": 8,
}
for _name, _cruise_share, _drivers in [
    # v0, T, a, b, s0, wander, a_crawl, wander_crawl
    ("i24-measured", 0.0, (35.7, 1.23, 2.39, 2.33, 1.68, 0.139, 1.12, 0.265)),
    ("i24-measured-b", 0.0, (35.9, 1.25, 2.31, 2.14, 1.79, 0.143, 1.11, 0.402)),
    ("i24-measured-c", 0.05, (36.7, 1.25, 2.42, 2.02, 1.35, 0.152, 1.22, 0.204)),
]:
    _params = dict(zip(DRIVERS["idm-2d"].defaults, _drivers, strict=True))
    SETUPS[_name] = _MEASURED | {"driver_params": _params, "cruise_share": _cruise_share}


def make_config(setup: Setup = None, **overrides: Any) -> Config:
    """Return the configuration of a set-up, with `overrides` laid over its fields.

    Args:
        setup: A name in `SETUPS`, a TOML file's path, a `Config`, a dictionary of fields, or None
            for the paper's case.
        overrides: Fields of `Config`.

    Example:
        >>> make_config("paper-15", dt=0.05).cavs
        (1, 4, 7, 10, 13)
    """
    if isinstance(setup, Config):
        return setup.replace(**overrides) if overrides else setup
    return Config(**merge(setup_fields(setup), overrides))


def suits_any_road(setup: Setup) -> bool:
    """Return whether a set-up leaves the kind of road to the env's id."""
    return not setup or setup == "rl" or (isinstance(setup, Mapping) and "road" not in setup)


def setup_fields(setup: PathLike | Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the fields that a set-up's name or file gives."""
    if setup is None or isinstance(setup, Mapping):
        return dict(setup or {})
    if not isinstance(setup, str | os.PathLike) or setup == "":
        raise InputError(f"setup={setup!r}; give a set-up's name or a TOML file's path")
    name = os.fspath(setup)
    if isinstance(setup, str) and name in SETUPS:
        return dict(SETUPS[name])
    if not os.path.exists(Path(name).expanduser()):
        raise InputError(f"setup={name!r} is neither a file nor a set-up; {suggest(name, SETUPS)}")
    return _read(Path(name).expanduser())


def _read(path: Path) -> dict[str, Any]:
    fields = {key: spelled(key, value, path.parent) for key, value in _toml(path).items()}
    if not fields:
        raise InputError(f"{path} sets nothing; write lines such as n_vehicles = 5")
    if "format_version" in fields and "setup" not in fields:  # as `save_setup` writes it
        fields.setdefault("study", study_of_older(fields))
    check_version(path, fields.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    base = str(fields.pop("setup", "paper"))
    if base not in SETUPS:
        raise InputError(f"{path}: setup={base!r} is no named set-up; {suggest(base, SETUPS)}")
    if isinstance(head := fields.get("head"), list):
        fields["head"] = [_beside(path, one) for one in head]
    elif isinstance(head, str) and head not in HEADS:
        fields["head"] = _beside(path, head)
    return merge(SETUPS[base], fields)


def _toml(path: Path) -> dict[str, Any]:
    """Parse a file whose text may have come through a web page or a word processor."""
    text = read_text(path, max_bytes=MAX_BYTES)
    text = text if "\n" in text else text.replace("\r", "\n")
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        return tomllib.loads(text)
    text = _STRING_OR_ODD_SPACE.sub(lambda found: found[1] or " ", text)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        remedy = '; write straight quotes, as in "idm"' if _CURLY_QUOTE.search(text) else ""
        raise InputError(f"{path} is not valid TOML: {error}{remedy}") from None


def spelled(key: str, value: Any, folder: Path = Path()) -> Any:
    """Return a choice as we spell it, such as "idm" for "IDM". A file in `folder` is no choice."""
    if not isinstance(value, str) or ":" in value:  # MODULE:FUNCTION
        return value
    if key == "head":
        return value if os.path.exists(folder / value) else HEADS.spelled(value)
    return DRIVERS.spelled(value) if key == "driver" else value.lower()


def _beside(path: Path, head: Any) -> Any:
    return path.parent / Path(head).expanduser() if isinstance(head, str) and head.strip() else head


def save_setup(config: Config, path: PathLike, *, comment: str = "") -> None:
    """Write `config` as a TOML file that `setup=` and `--setup` read, below a `comment`."""
    fields = {name: value for name, value in config.to_dict().items() if value not in (None, {})}
    lines = ("".join(filter(str.isprintable, line)) for line in comment.splitlines())
    title = "".join(f"# {line}\n" for line in lines)
    write_whole(path, title + tomli_w.dumps({"format_version": FORMAT_VERSION, **fields}))
