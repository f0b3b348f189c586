"""The roads of a sweep: every combination of the values of its axes."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mixed_traffic_env import Config, InputError
from mixed_traffic_env.episodes.metrics import METRICS
from mixed_traffic_env.errors import suggest
from mixed_traffic_env.support.checks import number

MAX_POINTS = 100_000
TERMS = ("max_gap", "guard_gamma", "simulator")
AXES = ("cav_share", "seed", *TERMS, *Config.model_fields)
PLACING = {"cav_share", "cavs"}  # the axes that place the CAVs
TABLES = ("driver_params", "driver_ranges", "head_options")
Values = dict[str, Any]  # on the axes other than `seed`
Point = tuple[Values, Config]


def points(config: Config, vary: Mapping[str, Iterable[Any]]) -> tuple[list[Point], list[int]]:
    """Return every road of the grid, having checked it, and the values of the axis `seed`."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(f"vary={vary!r}; give axes, such as {{'n_vehicles': [5, 10]}}")
    axes = {name: _values(name, values) for name, values in vary.items()}
    if axes.keys() >= PLACING:
        raise InputError("cav_share and cavs both place the CAVs; vary only one")
    if (size := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"the grid has {size:,} points, over the limit of {MAX_POINTS:,}")
    seeds = axes.pop("seed", [0])
    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    return [(values, _road(config, values)) for values in grid], seeds


def _values(name: str, values: Any) -> list[Any]:
    table, dot, _ = str(name).partition(".")
    if table not in (TABLES if dot else AXES):
        delays = "choose reaction_delay, message_delay or actuator_lag"
        remedy = delays if name == "delay" else suggest(str(name), AXES)
        raise InputError(f"there is no axis {name!r}; {remedy}")
    if name in METRICS.keys() - METRICS.built_in:
        raise InputError(f"axis {name} and the metric {name} would share a column; rename that")
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"axis {name}={values!r}; give a list of values")
    listed = [
        value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        for value in itertools.islice(values, MAX_POINTS + 1)
    ]
    if not listed or len(set(map(repr, listed))) < len(listed):
        raise InputError(f"axis {name} needs one or more values, and each only once")
    return listed


def _road(config: Config, values: Mapping[str, Any]) -> Config:
    changes = {name: value for name, value in values.items() if name in Config.model_fields}
    for name, value in values.items():
        table, dot, entry = name.partition(".")
        if dot:
            inherited = (
                {} if table == "head_options" and "head" in values else getattr(config, table)
            )
            changes[table] = changes.get(table, inherited) | {entry: value}
    try:
        if "cav_share" not in values:
            return config.replace(**changes)
        road = config.replace(**changes, cavs=())
        return road.replace(cavs=spread_cavs(road.n_vehicles, values["cav_share"]))
    except InputError as error:
        place = ", ".join(f"{name}={value}" for name, value in values.items())
        raise InputError(f"at {place}: {error}") from None


def spread_cavs(n_vehicles: int, share: float) -> list[int]:
    """Space CAVs evenly from vehicle 1: the nearest count, and at least one for a share above 0."""
    share = number("cav_share", share, 0, 1)
    count = max(math.floor(share * n_vehicles + 0.5), 1) if share > 0 else 0
    return [1 + index * n_vehicles // count for index in range(count)]
