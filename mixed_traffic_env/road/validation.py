"""The rules that tie a configuration's fields together, and the messages for broken ones."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.errors import InputError, brief, suggest
from mixed_traffic_env.road.fields import Fields
from mixed_traffic_env.road.studies import STUDIES
from mixed_traffic_env.support.checks import whole_number

MAX_STEPS = 10_000_000
MAX_CARS = 5_000_000


def explain(error: ValidationError, fields: Mapping[str, Any], known: Iterable[str]) -> str:
    """Word the first of pydantic's complaints as one line."""
    first = error.errors()[0]
    name = str(first["loc"][0])
    if first["type"] == "extra_forbidden":
        return f"there is no option {name!r}; {suggest(name, known)}"
    remedy = first["msg"].replace("Input should", "it must").replace("a valid tuple", "a list")
    return f"{name}={brief(fields[name])}: {remedy}"


def count_steps(duration: float, dt: float) -> int:
    """Return how many steps cover `duration`."""
    steps = math.ceil(duration / dt - 1e-6)
    if steps > MAX_STEPS:
        raise InputError(
            f"{duration:g} s at dt={dt:g} is {steps:,} steps, over the limit of {MAX_STEPS:,}; "
            "raise dt or set a shorter duration"
        )
    return steps


def check_batch(config: Fields, count: int) -> None:
    """Refuse a number of envs that is not positive or would not fit in memory."""
    whole_number("num_envs", count, 1)
    remembered = (config.reaction_delay + config.message_delay) / config.dt
    most = int(MAX_CARS / (1 + remembered / 20)) // config.n_vehicles
    if count > most:
        raise InputError(
            f"{count:,} envs of {config.n_vehicles:,} vehicles are over the limit of {most:,} "
            "envs; use fewer envs or vehicles, or shorter delays"
        )


def check(config: Fields) -> None:
    """Raise `InputError` at the first broken rule."""
    _check_layout(config)
    _check_times(config)
    _check_noise(config)
    _check_drivers(config)
    _check_equilibrium(config)
    if config.energy not in ENERGY_MODELS:
        remedy = suggest(config.energy, ENERGY_MODELS)
        raise InputError(f"energy={config.energy!r} is no energy model; {remedy}")
    if config.study not in STUDIES:
        raise InputError(f"study={config.study!r} is no study; {suggest(config.study, STUDIES)}")
    config.scenario.check(config.head_options)
    episode_steps(config)


def episode_steps(config: Fields) -> int | None:
    """Return the length of an episode without a collision, or None if a user's head draws it."""
    duration, scenario = config.duration, config.scenario
    if not scenario.users:  # calling it also checks its options
        motion = scenario.motion(0, config.equilibrium_speed, config.head_options)
        duration = duration or motion.duration
    return None if duration is None else max(count_steps(duration, config.dt), 1)


def _check_layout(config: Fields) -> None:
    n, cavs = config.n_vehicles, list(config.cavs)
    if not all(1 <= cav <= n for cav in cavs):
        raise InputError(
            f"cavs={brief(cavs)}: followers are numbered from 1 to n_vehicles={n}; "
            "give cavs too (--cavs or --cav-every)"
        )
    if cavs != sorted(set(cavs)):
        raise InputError(f"cavs={brief(cavs)}: list each CAV once, in the actions' rising order")
    if config.road == "platoon":
        for name in ("ring_length", "disturbed"):
            if (value := getattr(config, name)) is not None:
                raise InputError(f"{name}={value} is for rings; use MixedRing-v0 or road='ring'")
        return
    if n < 2:
        raise InputError(f"n_vehicles={n}: a ring needs 2 or more")
    if config.disturbed is not None and (config.disturbed in cavs or not 0 < config.disturbed <= n):
        raise InputError(f"disturbed={config.disturbed}: name a human among vehicles 1 to {n}")
    if config.cav_start == "human":
        raise InputError("cav_start='human': a ring's gaps must fill it; use 'desired'")
    if config.equilibrium == "follow":
        raise InputError("equilibrium='follow': a ring has no head to follow; use 'fixed'")
    if config.ring_length and config.speed != Fields.model_fields["speed"].default:
        raise InputError(
            f"speed={config.speed:g} with ring_length={config.ring_length:g}: "
            "each fixes the other, so give only one"
        )


def _check_noise(config: Fields) -> None:
    if config.sensor_noise and config.gap_noise is not None and config.speed_noise is not None:
        raise InputError(
            f"sensor_noise={config.sensor_noise:g} would not apply, since gap_noise and "
            "speed_noise are both set; change those two"
        )


def _check_times(config: Fields) -> None:
    count_steps(config.warmup, config.dt)
    for name in ("reaction_delay", "message_delay"):
        delay = getattr(config, name)
        if abs(delay / config.dt - round(delay / config.dt)) > 1e-6:
            raise InputError(f"{name}={delay:g}: it must be a multiple of dt={config.dt:g}")


def _check_drivers(config: Fields) -> None:
    model = config.driver_model
    for field, one in ("driver_params", ()), ("driver_ranges", (2,)):
        for name, value in getattr(config, field).items():
            if name not in model.defaults:
                remedy = suggest(name, model.defaults)
                raise InputError(f"{field}: driver {config.driver!r} has no {name!r}; {remedy}")
            count = max(np.size(value) // math.prod(one), 1)
            listed = count if config.repeat_drivers else config.n_vehicles
            if np.shape(value) not in (one, (listed, *one)):
                raise InputError(
                    f"{field}: {name} has {len(value)} values; "
                    f"give one for all, or one for each of n_vehicles={config.n_vehicles}, "
                    "or set repeat_drivers"
                )
    if config.cruise_setting != "shortest" and not config.cruise_share:
        raise InputError(f"cruise_setting={config.cruise_setting!r} needs a cruise_share above 0")
    if config.random_drivers and not config.parameter_bounds:
        raise InputError(f"random_drivers=True: give driver_ranges for driver {config.driver!r}")
    _check_parameters(config, "driver_params", config.parameters, config.parameters)
    if config.random_drivers or config.driver_ranges:
        low, high = config.parameters, config.parameters
        for name, bounds in config.parameter_bounds.items():
            low[name], high[name] = bounds.T
            if wrong := bounds[low[name] > high[name]].tolist():
                raise InputError(f"driver_ranges: {name}={wrong[0]}; put the lower end first")
        _check_parameters(config, "driver_ranges", low, high)


def _check_parameters(
    config: Fields, field: str, low: Mapping[str, Any], high: Mapping[str, Any]
) -> None:
    for name in config.driver_model.positive:
        if low[name].min() <= 0:
            raise InputError(f"{field}: {name}={low[name].min():g}; it must be above 0")
    if config.driver == "ovm" and np.any(low["s_go"] <= high["s_st"]):
        raise InputError(f"{field}: s_go={low['s_go'].min():g}; it must be above s_st")


def _check_equilibrium(config: Fields) -> None:
    model, speed, parameters = config.driver_model, config.equilibrium_speed, config.parameters
    gaps = model.gaps(speed, parameters)
    humans = np.column_stack([gaps, *parameters.values()])[~config.is_cav].tolist()
    steady = all(
        gap > 0 and abs(model.acceleration(gap, speed, speed, *values)) < 1e-6
        for gap, *values in humans
    )
    if config.ring_length and not (steady and speed > 1e-6):
        remedy = "shorten it or add cars" if speed > 1e-6 else "lengthen it or remove cars"
        raise InputError(
            f"ring_length={config.ring_length:g} has no uniform flow for "
            f"{config.n_vehicles} cars; {remedy}"
        )
    if not steady:
        raise InputError(
            f"speed={speed:g}: driver {config.driver!r} holds no steady gap at that speed; "
            "choose one below the drivers' top speed"
        )
