"""The rules of a comparison: who enters by default, and which options and limits apply."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from baselines.adversary.motions import LONG_DURATION
from baselines.adversary.search import MOTIONS
from baselines.aims.cap import checked_gap
from baselines.contest.entries import Entry, checked_budget
from baselines.controllers import CONTROLLERS, guarded, hinf, takes_cap
from baselines.controllers.contestant import Terms
from baselines.controllers.tuning import Tunable
from baselines.episodes import check_fits, episode_duration
from mixed_traffic_env import Config, Episode, InputError
from mixed_traffic_env.episodes.metrics import METRICS
from mixed_traffic_env.episodes.simulators import simulator_named
from mixed_traffic_env.support.checks import is_within

DEFAULT_CONTROLLERS = ("human", "lqr", "hinf", "ppo")
MADE_FOR_TRIPS = ("hinf-trip", "spacing-curve")
# What a comparison's files hold beside the metrics.
OWN_COLUMNS = {
    *("controller", "training_seed", "scenario", "seed", "policies", "runs", "n_cavs", "gamma"),
    *("certified", "certified_runs", "covered_share", "guard_share", "ride_gamma", "within_cap"),
    *("motions", "motion_collisions", "worst_gain", "worst_gain_min", "worst_gain_max"),
    *("fuel_saving", "economy_gain", "sumo_economy_gain", "distance_share", "whole_trip", "ranked"),
    *("training_steps", "training_s", "decision_s", "gaps", "cav_gaps", "collisions"),
}
MOST_CAPS = 20
ROUNDING = 0.05  # m; a gap that prints as the cap keeps it


class _Unset(int):
    """A default that can be told from the same number given on purpose."""


DEFAULT_BUDGET = _Unset(MOTIONS)


def default_controllers(config: Config, terms: Terms) -> list[str]:
    """Return those who enter unless the user names others."""
    study = config.study_record
    if not simulator_named(terms.simulator).batches:  # it is 20 times slower
        quick = [*MADE_FOR_TRIPS, "ppo-radar"] if config.follows_head else ["acc"]
        return list(study.line_up_in_sumo or ["human", *quick])
    if study.line_up:
        return list(study.line_up)
    tunable = {name: entry for name, entry in CONTROLLERS.items() if isinstance(entry, Tunable)}
    at_home = [name for name in tunable if tunable[name].is_at_home(config)]
    if config.follows_head:
        return [*DEFAULT_CONTROLLERS, *MADE_FOR_TRIPS, *at_home]
    if hinf.suits_sampled(config):
        at_home.insert(0, "hinf-sampled")
    if terms.guard_gamma is not None or guarded.applies(config.plain()):
        return [*DEFAULT_CONTROLLERS, "ppo" + guarded.SUFFIX, *at_home]
    return [*DEFAULT_CONTROLLERS, *at_home]


def budget_for(config: Config, terms: Terms, budget: int) -> int:
    """Return the search's budget: by default none, unless the study and the simulator search."""
    can_search = simulator_named(terms.simulator).our_humans
    if budget is DEFAULT_BUDGET:
        return MOTIONS if can_search and config.study_record.searches_worst_case else 0
    if checked_budget(budget) and not can_search:
        raise InputError(
            f"budget={budget}: the worst-case search does not run in {terms.simulator}; "
            "leave the budget out"
        )
    return int(budget)


def terms_of(
    max_gap: Any = None, gap_curve: Any = (), guard_gamma: Any = None, simulator: Any = "engine"
) -> Terms:
    """Return the terms, having checked each value on its own."""
    if isinstance(gap_curve, str) or not isinstance(gap_curve, Iterable):
        raise InputError(f"gap_curve={gap_curve!r}; give a list of gaps, such as [40, 80, 120]")
    caps = sorted({checked_gap(cap) for cap in gap_curve})
    if len(caps) > MOST_CAPS:
        raise InputError(f"gap_curve has {len(caps)} gaps; give at most {MOST_CAPS}")
    is_number = is_within(guard_gamma, -math.inf, math.inf)
    if guard_gamma is not None and not (is_number and 0 < guard_gamma < math.inf):
        raise InputError(f"guard_gamma={guard_gamma!r}; give a number above 0")
    return Terms(
        None if max_gap is None else checked_gap(max_gap),
        tuple(caps),
        None if guard_gamma is None else float(guard_gamma),
        str(simulator),
    )


def check_terms(config: Config, entries: Sequence[Entry], terms: Terms) -> None:
    """Refuse a term that would have no effect on these controllers, or cannot be met."""
    simulator_named(terms.simulator).check(config.plain())
    if taken := OWN_COLUMNS & METRICS.keys():
        raise InputError(f"the metric {min(taken)!r} has the name of a column; choose another")
    texts = [entry.text or "" for entry in entries]
    names = [text.removesuffix(guarded.SUFFIX) for text in texts]
    if terms.guard_gamma is not None and texts == names:
        raise InputError(
            "guard_gamma has no effect, as no controller has a guard; "
            f"name one as NAME{guarded.SUFFIX}, or leave the option out"
        )
    if "human" + guarded.SUFFIX in texts:
        raise InputError(f"a guard needs a controller; leave {guarded.SUFFIX} out after human")
    if terms.guard_gamma is not None:
        guarded.check(config.plain(), terms.guard_gamma)
    capped = any(takes_cap(name, config) for name in names)
    if terms.max_gap is not None and not (config.follows_head or capped):
        raise InputError(
            "max_gap has no effect here; it is for trips (a recording as the head, or the set-up "
            "i24) and for the pilots, hinf-trip and ppo-radar"
        )
    if terms.gap_curve and not (config.follows_head and "human" in names and capped):
        raise InputError(
            "gap_curve has no effect here; it needs a trip (a recording as the head, or the set-up "
            "i24), human, and a controller that is made for a cap, such as hinf-trip"
        )


def check_size(config: Config, entries: Sequence[Entry], budget: int) -> None:
    """Refuse episodes that do not fit in memory. The report keeps one for each controller."""
    check_fits(config, episode_duration(config), kept=len(entries))
    if budget:
        check_fits(config, LONG_DURATION, remedy="switch the worst-case search off with budget 0")


def cap_of(config: Config, terms: Terms) -> float | None:
    """Return the largest gap that a CAV may leave, or None where none is judged."""
    if simulator_named(terms.simulator).changes_lanes:  # a gap jumps when the car ahead leaves
        return None
    return terms.max_gap or (config.gap_cap if config.follows_head else None)


def keeps_cap(episode: Episode, cap: float) -> bool:
    """Return whether each CAV's gap stays within `cap`, once it has come there from its start."""
    inside = episode.spacing[:, episode.config.is_cav] <= cap + ROUNDING
    kept = inside[-1].all() and (inside == np.logical_or.accumulate(inside)).all()
    return bool(kept or not episode.automated)
