"""What a comparison shows, in sentences. Each is computed, and favours no controller."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pandas as pd

from baselines.contest.comparison import Comparison
from baselines.contest.evaluation import Turn
from baselines.contest.formats import COLUMNS, bound, number, percent
from baselines.contest.statistics import paired_difference
from baselines.contest.tables import PAIRED, by_policy
from baselines.groundwork.batches import episode_duration, scenario_name

ENOUGH_TRAINING_SEEDS = 5
TIE = 0.01  # worst-case gains this close are within what the search can tell apart
SUBJECTS = {
    "return": "mean return",
    "worst_gain": "worst-case gain",
    "attenuation": "mean attenuation",
    "fuel_ml": "fuel",
    "rms_jerk_mps3": "jerk",
    "min_ttc_s": "time to collision",
    "throughput_vph": "throughput",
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
    config = comparison.config
    duration = episode_duration(config)
    cavs = counted(len(config.cavs), "CAV")
    if 0 < len(config.cavs) <= 5:
        cavs += f" at {listed(config.cavs)}"
    return (
        f"{config.road.capitalize()} of {config.n_vehicles}, {cavs}; head {scenario_name(config)}; "
        f"{counted(len(comparison.seeds), 'episode')} of {duration:,.0f} s; "
        f"{'ideal model; ' if config.ideal else ''}"
        f"safety filter {'on' if config.safety_filter else 'off'}"
    )


def ranked(summary: pd.DataFrame, key: str) -> pd.Series:
    """Return a figure from best to worst, without the means of trips that were cut short."""
    values = summary[key].dropna()
    if key not in ("return", "worst_gain"):
        values = values[summary["whole_trip"][values.index]]
    return values.sort_values(ascending=COLUMNS[key].better < 0, kind="stable")


def winners(comparison: Comparison) -> list[Winner]:
    """Return who wins on the mean, in the worst case and on fuel."""
    titles = {
        "return": "Best mean return",
        "worst_gain": "Lowest worst-case gain",
        "fuel_ml": "Least fuel",
    }
    return [
        Winner(title, order[0], _value(comparison, key, order[0]), _margin(comparison, key, order))
        for key, title in titles.items()
        if (order := list(ranked(comparison.summary, key).index))
    ]


def _value(comparison: Comparison, key: str, label: str) -> str:
    row = comparison.summary.loc[label]
    text = COLUMNS[key].cell(row)
    if key == "fuel_ml":
        saving = row["fuel_saving"]
        return f"{text} mL" + (f", {percent(saving)} below the humans" if saving > 0 else "")
    if key == "worst_gain" and row["motion_collisions"]:
        return f"{text}, but {row['motion_collisions']} of {row['motions']} motions end in a crash"
    return text


def _margin(comparison: Comparison, key: str, order: list[str]) -> str:
    if len(order) < 2:
        return ""
    second = COLUMNS[key].cell(comparison.summary.loc[order[1]])
    close = "" if _beats(comparison, key, *order[:2]) else ", too close to call"
    return f"Next is {order[1]} with {second}{close}."


def _beats(comparison: Comparison, key: str, label: str, other: str) -> bool:
    """Whether `label` is better than `other` by more than chance or the search's resolution."""
    mine, theirs, column = (
        comparison.summary.loc[label],
        comparison.summary.loc[other],
        COLUMNS[key],
    )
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


def baseline_wins(comparison: Comparison) -> Iterator[str]:
    """Say on which figures other controllers beat the first certified one."""
    if not (certified := [result.label for result in comparison._results if result.claim]):
        return
    label, summary = certified[0], comparison.summary
    for key, subject in SUBJECTS.items():
        order = ranked(summary, key).index
        if label not in order:
            continue
        better = [other for other in order if _beats(comparison, key, other, label)]
        cells = {name: COLUMNS[key].cell(summary.loc[name]) for name in order}
        if better:
            others = listed(f"{other} ({cells[other]})" for other in better)
            verb = "beats" if len(better) == 1 else "beat"
            yield f"On {subject}, {others} {verb} {label} ({cells[label]})."


def crashes(comparison: Comparison) -> str:
    """Say who collided in the episodes."""
    crashed = comparison.summary.query("collisions > 0")
    if crashed.empty:
        return "No controller collided in these episodes."
    names = listed(f"{row.Index} in {row.collisions} of {row.runs}" for row in crashed.itertuples())
    return f"Collisions: {names} runs. These are ranked only on return and worst-case gain."


def coverage(result: Turn) -> Iterator[str]:
    """Say to which episodes and motions a controller's certificate applies."""
    if (claim := result.claim) is None:
        return
    start = f"{result.label} is certified for a gain of {bound(claim.gamma)}."
    covered = sum(row["certified"] for row in result.rows)
    outside = "a limit or the filter acted, a car collided or the state left the certified region"
    if claim.caveats:
        yield f"{start} That does not apply to these episodes. {' '.join(claim.caveats)}"
    else:
        yield f"{start} That applies to {covered} of {counted(len(result.rows), 'episode')}."
        if covered < len(result.rows):
            yield f"In {'the others' if covered else 'each'}, {outside}."
    for worst in result.worst[:1]:
        gains = worst.covered_gains
        if claim.search_caveats:
            same = set(claim.search_caveats) <= set(claim.caveats)
            reasons = "" if same else " " + " ".join(claim.search_caveats)
            yield f"It does not apply to the worst-case search{' either' * same}.{reasons}"
        elif gains.size:
            found = f"the largest gain among those is {number(gains.max(), 4)}"
            excess = ", ABOVE the certified one" if gains.max() > claim.gamma else ""
            share = f"{gains.size} of the {worst.motions} motions of the worst-case search"
            yield f"It applies to {share}, and {found}{excess}."
        else:
            yield f"It applies to no motion of the worst-case search: in each, {outside}."


def remarks(comparison: Comparison) -> Iterator[str]:
    """Flag short trips and few training seeds, and pass on what the controllers say."""
    for row in comparison.summary.query("collisions == 0 and not whole_trip").itertuples():
        yield (
            f"{row.Index} drops back and covers only {row.distance_m:,.0f} m, "
            "so it is ranked only on return and worst-case gain."
        )
    for result in comparison._results:
        covered = (*result.claim.caveats, *result.claim.search_caveats) if result.claim else ()
        notes = dict.fromkeys(note for entry in result.contestants for note in entry.notes)
        if fresh := [note for note in notes if not any(text in note for text in covered)]:
            yield f"{result.label}: {' '.join(fresh)}"
        count = len(result.contestants)
        if result.contestants[0].training_seed is not None and count < ENOUGH_TRAINING_SEEDS:
            yield (
                f"{result.label} rests on {counted(count, 'training seed')}; "
                f"train {ENOUGH_TRAINING_SEEDS} or more before you cite its figures."
            )


def in_brief(comparison: Comparison) -> list[str]:
    """Return the lines that follow the table in a terminal."""
    several = len(comparison._results) > 1
    lines = [
        f"{winner.title}: {winner.label} ({winner.value}). {winner.margin}".strip()
        for winner in (winners(comparison) if several else [])
    ]
    lines += [crashes(comparison)] * bool(comparison.summary["collisions"].any())
    lines += [" ".join(coverage(result)) for result in comparison._results if result.claim]
    return [*lines, *remarks(comparison)]
