"""What a comparison shows, in sentences. Each is computed, and favours no controller."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from baselines.aims.saving import LEAST_DISTANCE
from baselines.contest.comparison import Comparison
from baselines.contest.formats import change, percent
from baselines.contest.tables import difference, is_paired
from baselines.controllers.contestant import DEFAULT_TERMS
from baselines.controllers.guarded import SUFFIX
from baselines.episodes import episode_duration, is_random, scenario_name
from baselines.report.proofs import certificates
from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.envs.views import RADAR_VIEWS
from mixed_traffic_env.episodes.metrics import START_SECONDS
from mixed_traffic_env.road.fields import name_of
from mixed_traffic_env.support.words import counted, listed

ENOUGH_TRAINING_SEEDS = 5
ENOUGH_EPISODES = 10
TIE = 0.01  # worst-case gains this close are within what the search can tell apart
ALWAYS_RANKED = ("return", "worst_gain")
# The figures whose winners head the report. {} is the energy model's noun.
PRIZES = {
    "return": "Best mean return",
    "worst_gain": "Lowest worst-case gain",
    "energy": "Least {}",
}
TRIP_PRIZES = {
    "energy_per_km": "Least {} per km",
    "cav_rms_jerk_mps3": "Least jerk in the CAVs",
    "cav_min_ttc_s": "Most time to collision",
}


class Winner(NamedTuple):
    """The best controller by one figure, and how the second best stands."""

    title: str
    label: str
    value: str
    margin: str


def heading(comparison: Comparison) -> str:
    """Describe the road and the episodes in one line."""
    config, simulator = comparison.config, comparison.terms.simulator
    cavs = counted(len(config.cavs), "CAV")
    if 0 < len(config.cavs) <= 5:
        cavs += f" at {listed(config.cavs)}"
    parts = [
        f"{config.road.capitalize()} of {config.n_vehicles}, {cavs}",
        f"head {scenario_name(config)}",
        f"{counted(len(comparison.seeds), 'episode')} of {episode_duration(config):,.0f} s",
    ]
    noise = f"sensor noise {config.noise_of_gap:g} m and {config.noise_of_speed:g} m/s"
    unusual = {
        "ideal model": config.ideal,
        f"actuator lag {config.actuator_lag:g} s": config.actuator_lag,
        f"readings {config.message_delay:g} s late": config.message_delay,
        noise: config.has_sensor_noise,
        f"simulator {simulator}": simulator != DEFAULT_TERMS.simulator,
        f"energy model {config.energy}": config.energy != "akcelik",
        f"reward {name_of(config.reward)}": config.reward != "cost",
    }
    parts += [words for words, applies in unusual.items() if applies]
    if comparison.cap:
        parts.append(f"CAV gaps up to {comparison.cap:g} m")
    return "; ".join([*parts, f"safety filter {'on' if config.safety_filter else 'off'}"])


def cast(comparison: Comparison) -> dict[str, str]:
    """Say what the heading's words and the controllers' names stand for."""
    ring = comparison.config.road == "ring"
    return {
        "CAV": "an automated car; each controller drives these, and people the rest",
        "head": "the disturbance of one driver" if ring else "the motion of the car that leads",
        **{turn.label: turn.about for turn in comparison.turns if turn.about},
    }


def ranked(comparison: Comparison, key: str) -> pd.Series:
    """Return a figure from best to worst, without those who crashed or dropped back for it."""
    summary = comparison.summary
    values = summary[key].dropna()
    if key not in ALWAYS_RANKED:
        values = values[summary["ranked"][values.index]]
    return values.sort_values(ascending=comparison.columns[key].better < 0, kind="stable")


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
    """Write a controller's figure with its unit."""
    column = comparison.columns[key]
    return f"{column.cell(comparison.summary.loc[label])} {column.unit}".strip()


def _value(comparison: Comparison, key: str, label: str) -> str:
    """Write a winner's figure, with its saving or with what spoils it."""
    row, text = comparison.summary.loc[label], _cell(comparison, key, label)
    if key == "energy" and row["fuel_saving"] > 0:
        return f"{text}, {percent(row['fuel_saving'])} below the humans"
    if key == "energy_per_km" and row["economy_gain"] > 0:
        return f"{text}, a saving of {percent(row['economy_gain'])}"
    if key == "worst_gain" and row["motion_collisions"]:
        return f"{text}, but {row['motion_collisions']} of {row['motions']} motions end in a crash"
    return text


def _margin(comparison: Comparison, key: str, order: list[str]) -> str:
    if len(order) < 2:
        return ""
    close = "" if _beats(comparison, key, *order[:2]) else ", too close to call"
    return f"Next is {order[1]} with {_cell(comparison, key, order[1])}{close}."


def _beats(comparison: Comparison, key: str, label: str, other: str) -> bool:
    """Whether `label` is better than `other` by more than chance or the search's resolution."""
    mine, theirs = comparison.summary.loc[label], comparison.summary.loc[other]
    column = comparison.columns[key]
    ahead = column.better * mine[key] > column.better * theirs[key]  # both may be infinite
    if not ahead or column.cell(mine) == column.cell(theirs):
        return False
    if key == "worst_gain":
        return bool(mine["worst_gain_max"] < (1 - TIE) * theirs["worst_gain_min"])
    if not is_paired(key):
        return True
    turns = {turn.label: turn for turn in comparison.turns}
    lead = difference(turns[label], turns[other], key)
    return lead.clear or math.isnan(lead.low)


def defeats(comparison: Comparison, label: str) -> Iterator[str]:
    """Say on which figures of the tables other controllers beat the one with this label."""
    for key in comparison.keys_in("main", "details"):
        column = comparison.columns[key]
        if not column.better or label not in (order := ranked(comparison, key).index):
            continue
        if better := [other for other in order if _beats(comparison, key, other, label)]:
            others = listed(f"{other} ({_cell(comparison, key, other)})" for other in better)
            verb = "beats" if len(better) == 1 else "beat"
            yield f"On {column.title}, {others} {verb} {label} ({_cell(comparison, key, label)})."


def information(comparison: Comparison) -> Iterator[str]:
    """Say who knew more than a radar tells, and who wins among the others."""
    config = comparison.config
    knowing = [turn.label for turn in comparison.turns if turn.reads_others]
    rest = [turn.label for turn in comparison.turns if not (turn.reads_others or turn.human)]
    if knowing and rest:
        yield f"Only {listed(knowing)} used readings of other cars than the one ahead."
    if knowing and config.observation in RADAR_VIEWS:
        yield (
            f"The observation {config.observation!r} does not bind {listed(knowing)}: built-in "
            "controllers and saved policies are given the full state."
        )
    key, best = "return", "has the best mean return"
    if config.follows_head:
        key, best = "energy_per_km", f"uses the least {_noun(comparison)}"
    order = [label for label in ranked(comparison, key).index if label not in knowing]
    if knowing and rest and order:
        value, margin = _value(comparison, key, order[0]), _margin(comparison, key, order)
        yield f"Of the others, {order[0]} {best} ({value}). {margin}"


def guard_prices(comparison: Comparison) -> Iterator[str]:
    """Say what each guard costs on the mean, and what it does to the worst case."""
    summary = comparison.summary
    mean = (
        ("economy_gain", "saving") if comparison.config.follows_head else ("return", "mean return")
    )
    for label in summary.index[summary["guard_share"].notna()]:
        if (bare := label.removesuffix(SUFFIX)) == label or bare not in summary.index:
            continue
        changes = [
            f"{subject} goes from {_cell(comparison, key, bare)} to {_cell(comparison, key, label)}"
            for key, subject in (mean, ("worst_gain", "worst-case gain"))
            if summary[key][[bare, label]].notna().all()
        ]
        if changes:
            yield f"Behind the guard, {bare}'s {', and its '.join(changes)}."


def crashes(comparison: Comparison) -> str:
    """Say who collided in the episodes."""
    crashed = comparison.summary.query("collisions > 0")
    if crashed.empty:
        return "No controller collided in these episodes."
    names = listed(f"{row.Index} in {row.collisions} of {row.runs}" for row in crashed.itertuples())
    return f"Collisions: {names} runs. These are ranked only on return and worst-case gain."


def remarks(comparison: Comparison) -> Iterator[str]:
    """Flag what limits the comparison, and pass on what the controllers say."""
    if caveat := comparison.config.study_record.caveat:
        yield caveat
    if unequal := " ".join(information(comparison)).strip():
        yield unequal
    yield from guard_prices(comparison)
    for row in comparison.summary.query("collisions == 0").itertuples():
        if not getattr(row, "within_cap", True):
            saving = "" if math.isnan(row.economy_gain) else f" of {change(row.economy_gain)}"
            yield (
                f"{row.Index} leaves gaps of up to {row.max_cav_gap_m:,.1f} m, past the cap of "
                f"{comparison.cap:g} m, so its saving{saving} and its ride are not ranked."
            )
        elif not row.ranked:
            yield (
                f"{row.Index} drops back and covers only {row.distance_m:,.0f} m, "
                "so it is ranked only on return and worst-case gain."
            )
        elif row.distance_share < LEAST_DISTANCE:
            yield f"With {row.Index} the cars cover {percent(row.distance_share)} of the distance."
    config, episodes = comparison.config, len(comparison.seeds)
    if episodes < ENOUGH_EPISODES and is_random(config) and len(comparison.turns) > 1:
        yield (
            f"In {counted(episodes, 'episode')} a narrow win may be chance; "
            f"run {ENOUGH_EPISODES} or more before you cite one."
        )
    if config.follows_head:
        yield (
            f"Braking, jerk, time gap and time to collision leave out up to {START_SECONDS:g} s at "
            "the start, in which each controller makes for its own gap."
        )
    helped = comparison.summary.query("filter_share > 0").index
    if len(helped) and (config.message_delay or config.has_sensor_noise):
        yield f"The safety filter acted for {listed(helped)}, on true values that no sensor gives."
    if ENERGY_MODELS[config.energy].kinetic:
        yield "The energy leaves out the change in the cars' kinetic energy from start to end."
    if config.follows_head and config.driver_noise and any(t.human for t in comparison.turns):
        yield "The humans' jerk includes the drivers' modelled noise, which no controller gets."
    said: dict[str, list[str]] = {}
    for turn in comparison.turns:
        covered = (*turn.claim.caveats, *turn.claim.search_caveats) if turn.claim else ()
        notes = dict.fromkeys(note for entry in turn.contestants for note in entry.notes)
        if fresh := [note for note in notes if not any(text in note for text in covered)]:
            said.setdefault(" ".join(fresh), []).append(turn.label)
        count = len(turn.contestants)
        if turn.contestants[0].training_seed is not None and count < ENOUGH_TRAINING_SEEDS:
            yield (
                f"{turn.label} rests on {counted(count, 'training seed')}; "
                f"train {ENOUGH_TRAINING_SEEDS} or more before you cite its figures."
            )
    for text, labels in said.items():
        yield f"{', '.join(labels)}: {re.sub('^It ', 'Each ', text) if labels[1:] else text}"


def in_brief(comparison: Comparison) -> list[str]:
    """Return the lines that follow the tables in a terminal."""
    several = len(comparison.turns) > 1
    lines = [
        f"{winner.title}: {winner.label} ({winner.value}). {winner.margin}".strip()
        for winner in (winners(comparison) if several else [])
    ]
    if comparison.summary["collisions"].any():
        lines.append(crashes(comparison))
    return [*lines, *certificates(comparison), *remarks(comparison)]
