"""The report: one page with no script and no outside file."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from baselines.adversary.motions import LONG_DURATION, Disturbances
from baselines.contest.comparison import Comparison
from baselines.contest.formats import NOTHING, Display, filled, number, seconds
from baselines.contest.tables import champion
from baselines.groundwork.batches import is_random, legible, scenario_name
from baselines.report import findings, pictures
from mixed_traffic_env import Config
from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.episodes.metrics import METRICS

LARGEST_EMBEDDED_RECORD = 500_000  # characters; a long recording would outweigh the page


class Layout(NamedTuple):
    """The columns of the page's tables."""

    leading: str
    details: str
    differences: str


ON_WAVES = Layout(
    "return worst_gain gamma guard_share energy rms_jerk_mps3 min_ttc_s collisions throughput_vph "
    "decision_s",
    "attenuation fuel_saving energy_per_km sumo_economy_gain distance_m gaps cav_gaps "
    "cav_max_brake_mps2 filter_share limit_share training_s",
    "return attenuation energy rms_jerk_mps3 throughput_vph",
)
ON_TRIPS = Layout(
    "energy_per_km economy_gain sumo_economy_gain distance_share cav_gaps cav_max_brake_mps2 "
    "cav_rms_jerk_mps3 cav_min_ttc_s collisions covered_share",
    "return worst_gain gamma guard_share energy gaps cav_mean_gap_m throughput_vph cut_ins "
    "filter_share limit_share training_s decision_s",
    "energy_per_km cav_rms_jerk_mps3 rms_jerk_mps3 throughput_vph return",
)
UNMARKED = ("filter_share", "limit_share", "distance_m")  # better one way, but no prize


class Cell(NamedTuple):
    """A table cell: its text, a CSS class, and small print below."""

    text: str
    kind: str = ""
    below: str = ""


class Grid(NamedTuple):
    """Columns, and each controller's cells."""

    columns: list[Display]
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
    layout = ON_TRIPS if config.follows_head else ON_WAVES
    certified = [result.label for result in champion(results)]
    embedded = json.dumps(record, separators=(",", ":")).replace("<", "\\u003c")
    page = environment.get_template("page.html").render(
        comparison=comparison,
        results=results,
        heading=findings.heading(comparison),
        winners=findings.winners(comparison),
        crashes=findings.crashes(comparison),
        wins={label: list(findings.baseline_wins(comparison, label)) for label in certified},
        trip=config.follows_head,
        cap=comparison._cap,
        noun=ENERGY_MODELS[config.energy].noun,
        claims=[(result, list(findings.coverage(result))) for result in results if result.claim],
        remarks=[*findings.guard_prices(comparison), *findings.remarks(comparison)],
        cast=findings.cast(comparison),
        leading=_table(comparison, layout.leading.split()),
        details=_table(comparison, layout.details.split()),
        differences=_differences(comparison, layout.differences.split()),
        random=is_random(config),
        colours=pictures.colours(results),
        pictures=pictures.draw(comparison),
        motions=Disturbances.of(config),
        longest_motion=LONG_DURATION,
        stems=stems,
        fields=_fields(config),
        record=record,
        embedded=embedded if len(embedded) <= LARGEST_EMBEDDED_RECORD else None,
    )
    return legible(page)


def _table(comparison: Comparison, keys: Sequence[str]) -> Grid:
    summary, shown = comparison.summary, comparison._displays
    rows: dict[str, list[Cell]] = {label: [] for label in summary.index}
    for key in (keys := filled(summary, keys, shown)):
        marked = shown[key].better and key not in UNMARKED
        order = findings.ranked(comparison, key).index if marked else []
        best = shown[key].cell(summary.loc[order[0]]) if len(order) > 1 else None
        for label, row in summary.to_dict("index").items():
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
    if key == "gamma" and row["gamma"] > 0:
        return f"covers {row['certified_runs']}/{row['runs']} runs"
    if key == "cav_gaps" and _past_cap(row):
        return "past the cap"
    if key == "training_s" and row["policies"] > 1:
        return f"each of {row['policies']}"
    return ""


def _differences(comparison: Comparison, keys: Sequence[str]) -> dict[str, Grid]:
    """Return, for each reference controller, the table of the others minus it."""
    tables: dict[str, Grid] = {}
    shown, found = comparison._displays, comparison.differences
    for row in (row for key in keys for row in found[found["metric"] == key].itertuples()):
        table = tables.setdefault(row.reference, Grid([shown[key] for key in keys], {}))
        fair = comparison.summary["ranked"][[row.controller, row.reference]].all()
        decimals = METRICS[row.metric].decimals
        mean, low, high = (_signed(x, decimals) for x in (row.mean, row.low, row.high))
        kind = ""
        if not fair and row.metric not in findings.ALWAYS_RANKED:
            mean = low = NOTHING
        elif row.low > 0 or row.high < 0:
            kind = "better" if row.mean * shown[row.metric].better > 0 else "worse"
        interval = "" if low == NOTHING else f"{low} to {high}"
        table.rows.setdefault(row.controller, []).append(Cell(mean, kind, interval))
    return tables


def _signed(value: float, decimals: int) -> str:
    return ("+" if value > 0 else "") + number(value, decimals)


def _fields(config: Config) -> dict[str, str]:
    """Return every field as text, with a recording's name in place of its samples."""
    fields = config.to_dict() | {"head": scenario_name(config)}
    return {name: json.dumps(value, ensure_ascii=False) for name, value in fields.items()}
