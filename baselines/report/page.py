"""The report: one page with no script and no outside file."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from baselines.adversary.motions import LONG_DURATION, Disturbances
from baselines.aims.practice import FIRST_EVALUATION_SEED
from baselines.contest.comparison import Comparison
from baselines.contest.formats import NOTHING, Display, number, seconds
from baselines.contest.statistics import CONFIDENCE
from baselines.contest.tables import champion
from baselines.episodes import is_random, legible, scenario_name
from baselines.report import findings, pictures
from baselines.report.proofs import certificates
from mixed_traffic_env import Config
from mixed_traffic_env.support.words import counted

LARGEST_EMBEDDED_RECORD = 500_000  # characters; a long recording would outweigh the page
_TEMPLATES = Environment(
    loader=PackageLoader("baselines.report", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"seconds": seconds, "number": number, "counted": counted}


class Cell(NamedTuple):
    """A table cell: its text, a CSS class, and small print below."""

    text: str
    kind: str = ""
    below: str = ""


class Grid(NamedTuple):
    """Columns, and each controller's cells."""

    columns: list[Display]
    rows: dict[str, list[Cell]]


def fill(template: str, **values: Any) -> str:
    """Return a page from a template in this folder, which may use the macros of parts.html."""
    return legible(_TEMPLATES.get_template(template).render(**values))


def render(
    comparison: Comparison, record: Mapping[str, Any], stems: Mapping[str, Sequence[str]]
) -> str:
    """Return the page. `stems` names each controller's files of worst motions."""
    turns, config = comparison.turns, comparison.config
    certified = [turn.label for turn in champion(turns)]
    embedded = json.dumps(record, separators=(",", ":")).replace("<", "\\u003c")
    return fill(
        "page.html",
        comparison=comparison,
        turns=turns,
        heading=findings.heading(comparison),
        winners=findings.winners(comparison),
        crashes=findings.crashes(comparison),
        defeats={label: list(findings.defeats(comparison, label)) for label in certified},
        certificates=list(certificates(comparison)),
        remarks=list(findings.remarks(comparison)),
        cast=findings.cast(comparison),
        main=_table(comparison, "main"),
        details=_table(comparison, "details"),
        differences=_differences(comparison),
        confidence=CONFIDENCE,
        enough_episodes=findings.ENOUGH_EPISODES,
        first_seed=FIRST_EVALUATION_SEED,
        random=is_random(config),
        colours=pictures.colours(turns),
        pictures=pictures.draw(comparison),
        motions=Disturbances.of(config),
        longest_motion=LONG_DURATION,
        stems=stems,
        fields=_fields(config),
        record=record,
        embedded=embedded if len(embedded) <= LARGEST_EMBEDDED_RECORD else None,
    )


def _table(comparison: Comparison, table: str) -> Grid:
    summary, shown, keys = comparison.summary, comparison.columns, comparison.keys_in(table)
    figures = summary.to_dict("index")
    rows: dict[str, list[Cell]] = {label: [] for label in figures}
    for key in keys:
        order = findings.ranked(comparison, key).index if shown[key].better else []
        best = shown[key].cell(figures[order[0]]) if len(order) > 1 else None
        for label, row in figures.items():
            text = shown[key].cell(row)
            kind = "best" if text == best and label in order else ""
            if (key == "collisions" and row[key]) or (key == "cav_gaps" and _past_cap(row)):
                kind = "worse"
            rows[label].append(Cell(text, kind, _small_print(key, row)))
    return Grid([shown[key] for key in keys], rows)


def _past_cap(row: Mapping[str, Any]) -> bool:
    return not row.get("within_cap", True)


def _small_print(key: str, row: Mapping[str, Any]) -> str:
    if key == "worst_gain" and row["motion_collisions"]:
        return f"{row['motion_collisions']}/{row['motions']} crash"
    if key == "worst_gain" and row["policies"] > 1 and row["motions"]:
        low, high = number(row["worst_gain_min"], 2), number(row["worst_gain_max"], 2)
        return "" if low == high else f"{low} to {high}"
    if key == "cav_gaps" and _past_cap(row):
        return "past the cap"
    if key == "training_s" and row["policies"] > 1:
        return f"each of {row['policies']}"
    return ""


def _differences(comparison: Comparison) -> dict[str, Grid]:
    """Return, for each reference controller, the table of the others minus it."""
    tables: dict[str, Grid] = {}
    shown, found = comparison.columns, comparison.differences
    keys = [key for key in comparison.keys_in("main", "details") if key in set(found["metric"])]
    for row in (row for key in keys for row in found[found["metric"] == key].itertuples()):
        table = tables.setdefault(row.reference, Grid([shown[key] for key in keys], {}))
        fair = comparison.summary["ranked"][[row.controller, row.reference]].all()
        is_shown = fair or row.metric in findings.ALWAYS_RANKED
        cell = difference_cell(shown[row.metric], row) if is_shown else Cell(NOTHING)
        table.rows.setdefault(row.controller, []).append(cell)
    return tables


def difference_cell(column: Display, row: Any) -> Cell:
    """Return a mean difference above its interval, marked if that shows it better or worse."""
    mean, low, high = (
        ("+" if value > 0 else "") + column.cell({row.metric: value})
        for value in (row.mean, row.low, row.high)
    )
    kind = ""
    if column.better and (row.low > 0 or row.high < 0):
        kind = "better" if row.mean * column.better > 0 else "worse"
    return Cell(mean, kind, "" if low == NOTHING else f"{low} to {high}")


def _fields(config: Config) -> dict[str, str]:
    """Return every field as text, with a recording's name in place of its samples."""
    fields = config.to_dict() | {"head": scenario_name(config)}
    return {name: json.dumps(value, ensure_ascii=False) for name, value in fields.items()}
