"""From many pairs of leader and follower to a population of drivers, and a set-up of its ranges."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from tqdm import tqdm

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.humans import platoon_fit
from mixed_traffic_env.humans.driver_fit import TOP_SPEEDS, Driver
from mixed_traffic_env.humans.replay import Pair, pairs
from mixed_traffic_env.recordings import PlatoonLog
from mixed_traffic_env.recordings.messages import notify
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.numerics import Array

_SHORTEST = (5.0, 1.0)  # s, to fit on and to judge on. The other pairs make up for so little.
_SHARES = (0.25, 0.5, 0.65, 0.8, 0.9)  # Of the drivers, that a parameter's range may hold.
_MAX_GAMMA_RATIO = 5.0  # To that of the narrowest ranges. Gamma has no bound as they widen.

Shares = dict[str, float]
Certify = Callable[[Config], float | None]


@dataclass(frozen=True)
class Population:
    """The drivers of a data set.

    Attributes:
        drivers: One for each pair that was fitted.
        names: What the file calls each of those pairs.
        found: How many pairs the file has, and how many of them could be fitted.
        config: The set-up: every human is the median driver, with the same ranges.
        shares: The central share of the drivers that each parameter's range holds, at least.
        gamma: What a robust design certifies for the set-up; None if there is no such design.
    """

    drivers: tuple[Driver, ...]
    names: tuple[str, ...]
    found: tuple[int, int]
    config: Config
    shares: Shares
    gamma: float | None


def fit_population(
    logs: Sequence[PlatoonLog],
    base: Config,
    certify: Certify,
    *,
    cavs: Sequence[int] = (1,),
    holdout: float = 0.3,
    tolerance: float = 0.1,
    most: int = 30,
    progress: bool = False,
) -> Population:
    """Fit up to `most` followers, each on its start, and judge each on its last share, `holdout`.

    They are taken at even steps from the pairs that are long enough for `calibrate`, or else are
    the longest. `base` gives the number of vehicles, and all that `calibrate` takes from it. The
    ranges start at the median plus and minus the share `tolerance`, and widen towards the middle
    90% of the drivers while `certify` still returns the gamma of a robust design.
    """
    platoon_fit.check_settings(base, holdout, tolerance)
    if most < 2:
        raise InputError(f"--pairs {most}: give 2 or more, or choose one follower with --vehicle")
    count = max(base.n_vehicles, len(cavs) + 1, *cavs)
    platoon_fit.check_places(cavs, count - len(cavs))
    named = [(log.name, _parts(pair, holdout)) for log in logs for pair in pairs(log)]
    reasons = [platoon_fit.why_unusable(*parts, _SHORTEST) for _, parts in named]
    usable = [entry for entry, reason in zip(named, reasons, strict=True) if not reason]
    if not usable:
        reason = f"{named[0][0]} {reasons[0]}" if named else "no row has a gap with both speeds"
        raise InputError(f"no pair can be fitted: {reason}; give longer pairs whose speeds change")
    usable.sort(key=lambda entry: -entry[1][0].duration)
    fitted = min(most, len(usable))
    long = sum(training.duration >= platoon_fit.SHORTEST[0] for _, (training, _) in usable)
    steps = np.linspace(0, max(long, fitted) - 1, fitted).round().astype(int)
    names, chosen = zip(*(usable[step] for step in steps), strict=True)
    drivers = platoon_fit.fit_all(list(chosen), base, 2, progress)
    road = base.replace(n_vehicles=count, cavs=sorted(cavs), driver_params={}, driver_ranges={})
    values = {n: np.array([d.parameters[n] for d in drivers]) for n in road.driver_model.defaults}
    setup_for = partial(_setup, values, road, [part for part, _ in chosen], tolerance)
    widest = _widest_certified(list(values), setup_for, certify, progress)
    return Population(tuple(drivers), names[: len(drivers)], (len(named), len(usable)), *widest)


def _parts(pair: Pair, holdout: float) -> tuple[Pair, Pair]:
    return pair.split(pair.time[int((1 - holdout) * len(pair.time))])


def _widest_certified(
    names: list[str], setup_for: Callable[[Shares], Config], certify: Certify, progress: bool
) -> tuple[Config, Shares, float | None]:
    """Widen the ranges in turn, each until the learner fails. Ctrl-C keeps those reached."""
    shares, gamma = dict.fromkeys(names, 0.0), None
    config = setup_for(shares)

    def widen(names: list[str], share: float, max_gamma: float) -> bool:
        nonlocal config, shares, gamma
        wider = shares | dict.fromkeys(names, share)
        trial = setup_for(wider)
        trial_gamma = gamma if trial == config else certify(trial)
        if trial_gamma is None or trial_gamma > max_gamma:
            return False
        config, shares, gamma = trial, wider, trial_gamma
        return True

    try:
        if not (gamma := certify(config)):
            return config, shares, None
        max_gamma = _MAX_GAMMA_RATIO * gamma
        if not widen(names, _SHARES[-1], max_gamma):
            quiet = None if progress else True
            for share in tqdm(_SHARES, "widening the ranges", leave=False, disable=quiet):
                names = [name for name in names if widen([name], share, max_gamma)]
    except KeyboardInterrupt:
        notify("interrupted: the ranges are the widest that were checked so far")
    return config, shares, gamma


def _setup(
    values: dict[str, Array], road: Config, records: list[Pair], tolerance: float, shares: Shares
) -> Config:
    medians, ranges = {}, {}
    for name, each in values.items():
        share = shares[name]
        left_out = int(len(each) * (1 - share) / 2 + 1e-9)  # At each end.
        medians[name] = median = float(np.median(each))
        low, high = np.sort(each)[[left_out, -1 - left_out]] if share else (median, median)
        ranges[name] = [min(low, (1 - tolerance) * median), max(high, (1 + tolerance) * median)]
    if road.driver == "ovm":  # The ranges of the curve's two ends must not meet.
        room = (medians["s_go"] - medians["s_st"]) / 3
        ranges["s_st"][1] = min(ranges["s_st"][1], medians["s_st"] + room)
        ranges["s_go"][0] = max(ranges["s_go"][0], medians["s_go"] - room)
    tops = [ranges[name][0] for name in TOP_SPEEDS if name in ranges]
    return road.replace(
        speed=platoon_fit.design_speed(records, tops),
        driver_params={name: float(f"{value:.4g}") for name, value in medians.items()},
        driver_ranges={name: [float(f"{e:.4g}") for e in ends] for name, ends in ranges.items()},
    )
