"""What a comparison shows, in sentences. Each is computed, and favours no controller."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from baselines.contest.comparison import Comparison
from baselines.contest.evaluation import Turn
from baselines.contest.formats import bound, change, number, percent
from baselines.contest.statistics import paired_difference
from baselines.contest.tables import PAIRED, by_policy
from baselines.controllers.guarded import SUFFIX
from baselines.groundwork.batches import episode_duration, is_random, scenario_name
from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.road.fields import name_of

ENOUGH_TRAINING_SEEDS = 5
ENOUGH_EPISODES = 10
ENOUGH_DISTANCE = 0.97  # of the humans', on a trip
TIE = 0.01  # worst-case gains this close are within what the search can tell apart
LEFT_REGION = "the state left the certified region"
ALWAYS_RANKED = ("return", "worst_gain")
# The prizes, and the figures on which a baseline may beat the certified controller. {} is the
# energy model's noun.
PRIZES = {
    "return": "Best mean return",
    "worst_gain": "Lowest worst-case gain",
    "energy": "Least {}",
}
TRIP_PRIZES = {
    "energy_per_km": "Least {} per km",
    "cav_rms_jerk_mps3": "Smoothest ride",
    "cav_min_ttc_s": "Most time to collision",
}
SUBJECTS = {
    "return": "mean return",
    "worst_gain": "worst-case gain",
    "attenuation": "mean attenuation",
    "energy": "{}",
    "rms_jerk_mps3": "jerk",
    "min_ttc_s": "time to collision",
    "throughput_vph": "throughput",
}
TRIP_SUBJECTS = {
    "energy_per_km": "{} per km",
    "sumo_fuel_g_per_km": "fuel per km by SUMO's model",
    "cav_max_brake_mps2": "the CAVs' hardest braking",
    "cav_rms_jerk_mps3": "the CAVs' jerk",
    "cav_min_ttc_s": "the CAVs' time to collision",
    "throughput_vph": "throughput",
    "return": "mean return",
    "worst_gain": "worst-case gain",
}


class Winner(NamedTuple):
    """The best controller by one figure, and how the second best stands."""

    title: str
    label: str
    value: str
    margin: str


def listed(words: Iterable[object]) -> str:
    """Join words as in 'a, b and c'."""
    *first, last = map(str, words)
    return f"{', '.join(first)} and {last}" if first else last


def counted(count: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def heading(comparison: Comparison) -> str:
    """Describe the road and the episodes in one line."""
    config, simulator, cap = comparison.config, comparison._terms.simulator, comparison._cap
    cavs = counted(len(config.cavs), "CAV")
    if 0 < len(config.cavs) <= 5:
        cavs += f" at {listed(config.cavs)}"
    parts = [
        f"{config.road.capitalize()} of {config.n_vehicles}, {cavs}",
        f"head {scenario_name(config)}",
        f"{counted(len(comparison.seeds), 'episode')} of {episode_duration(config):,.0f} s",
        *["ideal model"] * config.ideal,
        *[f"simulator {simulator}"] * (simulator != "engine"),
        *[f"energy model {config.energy}"] * (config.energy != "akcelik"),
        *[f"reward {name_of(config.reward)}"] * (config.reward != "cost"),
        *([f"CAV gaps up to {cap:g} m"] if cap else []),
        f"safety filter {'on' if config.safety_filter else 'off'}",
    ]
    return "; ".join(parts)


def cast(comparison: Comparison) -> dict[str, str]:
    """Say what the heading's words and the controllers' names stand for."""
    ring = comparison.config.road == "ring"
    return {
        "CAV": "an automated car; each controller drives these, and people the rest",
        "head": "the disturbance of one driver" if ring else "the motion of the car that leads",
        **{result.label: result.about for result in comparison._results if result.about},
    }


def ranked(comparison: Comparison, key: str) -> pd.Series:
    """Return a figure from best to worst, without those who crashed or dropped back for it."""
    summary = comparison.summary
    values = summary[key].dropna()
    if key not in ALWAYS_RANKED:
        values = values[summary["ranked"][values.index]]
    return values.sort_values(ascending=comparison._displays[key].better < 0, kind="stable")


def winners(comparison: Comparison) -> list[Winner]:
    """Return who wins: on the mean, the worst case and energy, or on a trip's energy and ride."""
    prizes = TRIP_PRIZES if comparison.config.follows_head else PRIZES
    return [
        Winner(
            title.format(_noun(comparison)),
            order[0],
            _value(comparison, key, order[0]),
            _margin(comparison, key, order),
        )
        for key, title in prizes.items()
        if (order := list(ranked(comparison, key).index))
    ]


def _noun(comparison: Comparison) -> str:
    return ENERGY_MODELS[comparison.config.energy].noun


def _cell(comparison: Comparison, key: str, label: str) -> str:
    return comparison._displays[key].cell(comparison.summary.loc[label])


def _value(comparison: Comparison, key: str, label: str) -> str:
    row, text = comparison.summary.loc[label], _cell(comparison, key, label)
    unit = ENERGY_MODELS[comparison.config.energy].unit
    if key == "energy":
        saving = row["fuel_saving"]
        return f"{text} {unit}" + (f", {percent(saving)} below the humans" if saving > 0 else "")
    if key == "energy_per_km":
        gain = row["economy_gain"]
        further = f", {percent(gain)} further on each {unit} than the humans" if gain > 0 else ""
        return f"{text} {unit}/km{further}"
    if key == "worst_gain" and row["motion_collisions"]:
        return f"{text}, but {row['motion_collisions']} of {row['motions']} motions end in a crash"
    forms = {"cav_rms_jerk_mps3": "a jerk of {} m/s³ in the CAVs", "cav_min_ttc_s": "{} s at least"}
    return forms.get(key, "{}").format(text)


def _margin(comparison: Comparison, key: str, order: list[str]) -> str:
    if len(order) < 2:
        return ""
    close = "" if _beats(comparison, key, *order[:2]) else ", too close to call"
    return f"Next is {order[1]} with {_cell(comparison, key, order[1])}{close}."


def _beats(comparison: Comparison, key: str, label: str, other: str) -> bool:
    """Whether `label` is better than `other` by more than chance or the search's resolution."""
    mine, theirs = comparison.summary.loc[label], comparison.summary.loc[other]
    column = comparison._displays[key]
    ahead = column.better * mine[key] > column.better * theirs[key]  # both may be infinite
    if not ahead or column.cell(mine) == column.cell(theirs):
        return False
    if key == "worst_gain":
        return bool(mine["worst_gain_max"] < (1 - TIE) * theirs["worst_gain_min"])
    if key not in PAIRED:
        return True
    results = {result.label: result for result in comparison._results}
    difference = paired_difference(by_policy(results[label], key), by_policy(results[other], key))
    return difference.clear or math.isnan(difference.low)


def baseline_wins(comparison: Comparison, label: str) -> Iterator[str]:
    """Say on which figures other controllers beat the one with this label."""
    subjects = TRIP_SUBJECTS if comparison.config.follows_head else SUBJECTS
    for key in (key for key in subjects if key in comparison.summary):
        order = ranked(comparison, key).index
        if label not in order:
            continue
        if better := [other for other in order if _beats(comparison, key, other, label)]:
            others = listed(f"{other} ({_cell(comparison, key, other)})" for other in better)
            verb = "beats" if len(better) == 1 else "beat"
            subject = subjects[key].format(_noun(comparison))
            yield f"On {subject}, {others} {verb} {label} ({_cell(comparison, key, label)})."


def guard_prices(comparison: Comparison) -> Iterator[str]:
    """Say what each guard costs on the mean, and what it does to the worst case."""
    summary = comparison.summary
    for label in summary.index[summary["guard_share"].notna()]:
        if (bare := label.removesuffix(SUFFIX)) == label or bare not in summary.index:
            continue
        subjects = [key for key in ALWAYS_RANKED if not math.isnan(summary[key][label])]
        changes = (
            f"{SUBJECTS[key]} goes from {_cell(comparison, key, bare)} to "
            f"{_cell(comparison, key, label)}"
            for key in subjects
        )
        yield f"Behind the guard, {bare}'s {', and its '.join(changes)}."


def crashes(comparison: Comparison) -> str:
    """Say who collided in the episodes."""
    crashed = comparison.summary.query("collisions > 0")
    if crashed.empty:
        return "No controller collided in these episodes."
    names = listed(f"{row.Index} in {row.collisions} of {row.runs}" for row in crashed.itertuples())
    return f"Collisions: {names} runs. These are ranked only on return and worst-case gain."


def _causes(result: Turn) -> str:
    """Say what happened in the runs that a certificate does not cover."""
    causes = {
        "collision": "a car collided",
        "filter_share": "the safety filter acted",
        "limit_share": "a limit acted",
    }
    found = {
        next((words for key, words in causes.items() if row[key]), LEFT_REGION)
        for row in result.rows
        if not row["certified"]
    }
    return " or ".join(sorted(found))


def coverage(result: Turn) -> Iterator[str]:
    """Say to which episodes and motions a controller's certificate applies."""
    if (claim := result.claim) is None:
        return
    covered, shares = by_policy(result, "certified"), by_policy(result, "covered_share")
    runs = counted(covered.size, "run" if len(covered) > 1 else "episode")
    outside = f"a limit or the filter acted, a car collided or {LEFT_REGION}"
    if claim.ride:
        yield f"{result.label} is certified. {claim.statement}"
    else:
        yield f"{result.label} is certified for a gain of {bound(claim.gamma)}."
    if claim.caveats:
        yield f"That does not apply to these episodes. {' '.join(claim.caveats)}"
    elif claim.ride:
        least = f", and at least {percent(shares.min())} of each" if np.ptp(shares) else ""
        yield f"That covers {percent(shares.mean())} of the time in {runs}{least}."
    else:
        yield f"That applies to {covered.sum():.0f} of {runs}."
        if not covered.all():
            yield f"In {'the others' if covered.any() else 'each'}, {_causes(result)}."
    if not np.isnan(acted := by_policy(result, "guard_share").mean()):
        yield f"The guard changed the command {percent(acted)} of the time."
    if ride := result.ride:
        yield (
            f"Among {ride.motions} motions within those bounds, a search found gaps of "
            f"{ride.gaps[0]:.2f} to {ride.gaps[1]:.2f} m and a gain of {ride.gain:.3f}."
        )
        yield "The table's worst gain is about the cost, on which this proof says nothing."
    if not result.worst or claim.ride:
        return
    gains = np.concatenate([worst.covered_gains for worst in result.worst])
    if claim.search_caveats:
        same = set(claim.search_caveats) <= set(claim.caveats)
        reasons = "" if same else " " + " ".join(claim.search_caveats)
        yield f"It does not apply to the worst-case search{' either' * same}.{reasons}"
    elif gains.size:
        found = f"the largest gain among those is {number(gains.max(), 4)}"
        excess = ", ABOVE the certified one" if gains.max() > claim.gamma else ""
        share = f"{gains.size} of the {sum(worst.motions for worst in result.worst)} motions"
        yield f"The proof applies to {share} of the worst-case search, and {found}{excess}."
    else:
        yield f"The proof applies to no motion of the worst-case search: in each, {outside}."


def remarks(comparison: Comparison) -> Iterator[str]:
    """Flag long gaps, short trips and few training seeds, and pass on what the controllers say."""
    for row in comparison.summary.query("collisions == 0").itertuples():
        if not getattr(row, "within_cap", True):
            gain = "" if math.isnan(row.economy_gain) else f" of {change(row.economy_gain)}"
            yield (
                f"{row.Index} leaves gaps of up to {row.max_cav_gap_m:,.1f} m, past the cap of "
                f"{comparison._cap:g} m, so its economy{gain} and its ride are not ranked."
            )
        elif not row.ranked:
            yield (
                f"{row.Index} drops back and covers only {row.distance_m:,.0f} m, "
                "so it is ranked only on return and worst-case gain."
            )
        elif row.distance_share < ENOUGH_DISTANCE:
            yield f"With {row.Index} the cars cover {percent(row.distance_share)} of the distance."
    config, episodes = comparison.config, len(comparison.seeds)
    if episodes < ENOUGH_EPISODES and is_random(config) and len(comparison._results) > 1:
        yield (
            f"In {counted(episodes, 'episode')} a narrow win may be chance; "
            f"run {ENOUGH_EPISODES} or more before you cite one."
        )
    if config.follows_head and config.driver_noise and any(r.human for r in comparison._results):
        yield "The humans' jerk includes their modelled noise, which the CAVs do not have."
    said: dict[str, list[str]] = {}
    for result in comparison._results:
        covered = (*result.claim.caveats, *result.claim.search_caveats) if result.claim else ()
        notes = dict.fromkeys(note for entry in result.contestants for note in entry.notes)
        if fresh := [note for note in notes if not any(text in note for text in covered)]:
            said.setdefault(" ".join(fresh), []).append(result.label)
        count = len(result.contestants)
        if result.contestants[0].training_seed is not None and count < ENOUGH_TRAINING_SEEDS:
            yield (
                f"{result.label} rests on {counted(count, 'training seed')}; "
                f"train {ENOUGH_TRAINING_SEEDS} or more before you cite its figures."
            )
    for text, labels in said.items():
        yield f"{', '.join(labels)}: {re.sub('^It ', 'Each ', text) if labels[1:] else text}"


def in_brief(comparison: Comparison) -> list[str]:
    """Return the lines that follow the tables in a terminal."""
    several = len(comparison._results) > 1
    lines = [
        f"{winner.title}: {winner.label} ({winner.value}). {winner.margin}".strip()
        for winner in (winners(comparison) if several else [])
    ]
    lines += guard_prices(comparison)
    lines += [crashes(comparison)] * bool(comparison.summary["collisions"].any())
    lines += [" ".join(coverage(result)) for result in comparison._results if result.claim]
    return [*lines, *remarks(comparison)]
