"""The report: one page with no script and no outside file."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from baselines.adversary.motions import LONG_DURATION, Motions
from baselines.contest.comparison import Comparison
from baselines.contest.formats import COLUMNS, NOTHING, number, seconds
from baselines.contest.tables import PAIRED
from baselines.groundwork.batches import is_random, scenario_name
from baselines.report import findings, pictures
from mixed_traffic_env import Config

LEADING = "return worst_gain gamma fuel_ml rms_jerk_mps3 min_ttc_s collisions throughput_vph"
COSTS = "training_s decision_s"
DETAILS = "attenuation fuel_saving distance_m gaps cav_gaps filter_share limit_share"
DECIMALS = {"return": 2, "attenuation": 3, "fuel_ml": 1, "rms_jerk_mps3": 3, "throughput_vph": 1}
LARGEST_EMBEDDED_RECORD = 500_000  # characters; a long recording would outweigh the page


class Cell(NamedTuple):
    """A table cell: its text, a CSS class, and small print below."""

    text: str
    kind: str = ""
    below: str = ""


class Grid(NamedTuple):
    """Column titles, and each controller's cells."""

    titles: list[str]
    rows: dict[str, list[Cell]]


def render(
    comparison: Comparison, record: Mapping[str, Any], stems: Mapping[str, Sequence[str]]
) -> str:
    """Return the page. `stems` names each controller's files of worst motions."""
    environment = Environment(
        loader=PackageLoader("baselines.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"seconds": seconds, "number": number, "counted": findings.counted}
    results, config = comparison._results, comparison.config
    embedded = json.dumps(record, separators=(",", ":")).replace("<", "\\u003c")
    return environment.get_template("page.html").render(
        comparison=comparison,
        results=results,
        heading=findings.heading(comparison),
        winners=findings.winners(comparison),
        crashes=findings.crashes(comparison),
        wins=list(findings.baseline_wins(comparison)),
        claims=[(result, list(findings.coverage(result))) for result in results if result.claim],
        remarks=list(findings.remarks(comparison)),
        leading=_table(comparison, f"{LEADING} {COSTS}".split()),
        details=_table(comparison, DETAILS.split()),
        differences=_differences(comparison),
        random=is_random(config),
        colours=pictures.colours(results),
        pictures=pictures.draw(comparison),
        motions=Motions.of(config),
        longest_motion=LONG_DURATION,
        stems=stems,
        fields=_fields(config),
        record=record,
        embedded=embedded if len(embedded) <= LARGEST_EMBEDDED_RECORD else None,
    )


def _table(comparison: Comparison, keys: Sequence[str]) -> Grid:
    summary = comparison.summary
    rows: dict[str, list[Cell]] = {label: [] for label in summary.index}
    for key in keys:
        order = findings.ranked(summary, key).index if COLUMNS[key].better else []
        best = COLUMNS[key].cell(summary.loc[order[0]]) if len(order) > 1 else None
        for label, row in summary.to_dict("index").items():
            text = COLUMNS[key].cell(row)
            kind = "best" if text == best and label in order else ""
            if key == "collisions" and row[key]:
                kind = "worse"
            rows[label].append(Cell(text, kind, _small_print(key, row)))
    return Grid([COLUMNS[key].title for key in keys], rows)


def _small_print(key: str, row: Mapping[str, Any]) -> str:
    if key == "worst_gain" and row["motion_collisions"]:
        return f"{row['motion_collisions']}/{row['motions']} crash"
    if key == "worst_gain" and row["policies"] > 1 and row["motions"]:
        return f"{number(row['worst_gain_min'], 2)} to {number(row['worst_gain_max'], 2)}"
    if key == "gamma" and row["gamma"] > 0:
        return f"covers {row['certified_runs']}/{row['runs']} runs"
    if key == "training_s" and row["policies"] > 1:
        return f"each of {row['policies']}"
    return ""


def _differences(comparison: Comparison) -> dict[str, Grid]:
    """Return, for each reference controller, the table of the others minus it."""
    tables: dict[str, Grid] = {}
    titles = [COLUMNS[key].title for key in PAIRED]
    for row in comparison.differences.itertuples():
        table = tables.setdefault(row.reference, Grid(titles, {}))
        whole = comparison.summary["whole_trip"][[row.controller, row.reference]].all()
        mean, low, high = (_signed(x, DECIMALS[row.metric]) for x in (row.mean, row.low, row.high))
        kind = ""
        if not whole and row.metric != "return":
            mean = low = NOTHING
        elif row.low > 0 or row.high < 0:
            kind = "better" if row.mean * COLUMNS[row.metric].better > 0 else "worse"
        interval = "" if low == NOTHING else f"{low} to {high}"
        table.rows.setdefault(row.controller, []).append(Cell(mean, kind, interval))
    return tables


def _signed(value: float, decimals: int) -> str:
    return ("+" if value > 0 else "") + number(value, decimals)


def _fields(config: Config) -> dict[str, str]:
    """Return every field as text, with a recording's name in place of its samples."""
    fields = config.to_dict() | {"head": scenario_name(config)}
    return {name: json.dumps(value, ensure_ascii=False) for name, value in fields.items()}
