"""How each figure of a summary is written, in the terminal and in the report alike."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from textwrap import fill
from typing import Any, NamedTuple

import pandas as pd

from baselines.contest.tables import WHOLE_TRIP
from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.episodes.metric_table import METRICS, Table

NOTHING = "-"
WIDTH = 100
LONGEST_NAME = 32
Row = Mapping[str, Any]
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def number(value: float, decimals: int) -> str:
    """Write a figure with fixed decimals, unless it is huge or missing."""
    if math.isnan(value):
        return NOTHING
    return f"{value:.{decimals}f}" if abs(value) < 1e6 else f"{value:.3g}"


def bound(gamma: float) -> str:
    """Write a certified gain, rounded up so that it claims no more than is proved."""
    return NOTHING if math.isnan(gamma) else number(math.ceil(gamma * 1e4 - 1e-9) / 1e4, 4)


def percent(share: float) -> str:
    """Write a share; one that is close to none or all, but not quite, shows that."""
    if 0 < share < 0.0005 or 0.9995 <= share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return NOTHING if math.isnan(share) else f"{share:.1%}"


def change(share: float) -> str:
    """Write a relative difference with its sign."""
    return NOTHING if math.isnan(share) else f"{share:+.1%}"


def seconds(value: float) -> str:
    """Write a time in a unit that suits it."""
    if not value > 0:
        return NOTHING
    units = [(120, 60, "min"), (1, 1, "s"), (1e-3, 1e-3, "ms"), (0, 1e-6, "us")]
    size, unit = next((size, unit) for least, size, unit in units if value >= least)
    return f"{value / size:.{1 if value / size < 10 else 0}f} {unit}"


def short(label: str, most: int = LONGEST_NAME) -> str:
    """Cut the middle out of a long label; its end may be all that tells it from another."""
    return label if len(label) <= most else f"{label[: most // 2 - 2]}...{label[1 - most // 2 :]}"


class Display(NamedTuple):
    """How a figure is shown. `cell` writes it from a summary's row; the rest is as in `Metric`."""

    title: str
    meaning: str
    cell: Callable[[Row], str]
    on_waves: Table = None
    on_trips: Table = None
    better: int = 0
    unit: str = ""

    @property
    def heading(self) -> str:
        """The title and the unit."""
        return f"{self.title} {self.unit}".strip()

    def is_empty(self, rows: Iterable[Row]) -> bool:
        """Return whether no controller has this figure."""
        return all(self.cell(row) == NOTHING for row in rows)


def _of(key: str, write: Callable[..., str], *more: Any) -> Callable[[Row], str]:
    return lambda row: write(row.get(key, math.nan), *more)


def _saving(key: str) -> Callable[[Row], str]:
    """A saving that was bought by dropping back is marked where it is read."""

    def cell(row: Row) -> str:
        text = change(row.get(key, math.nan))
        return text if text == NOTHING or row.get("ranked", True) else f"{text} (unranked)"

    return cell


def _span(low: str, high: str) -> Callable[[Row], str]:
    return lambda row: NOTHING if math.isnan(row[low]) else f"{row[low]:.1f} to {row[high]:.1f}"


def _count(key: str, total: str) -> Callable[[Row], str]:
    return lambda row: f"{row[key]}/{row[total]}" if row[total] else NOTHING


def _certified_runs(row: Row) -> str:
    claimed = not math.isnan(row.get("covered_share", row["gamma"]))
    return f"{row['certified_runs']}/{row['runs']}" if claimed else NOTHING


# The figures that come of several episodes or controllers, under the metric that they follow in a
# table. Each has a title, a meaning, its cell, and its table on waves and on trips.
DERIVED = {
    "attenuation": {
        "worst_gain": Display(
            "worst gain",
            "the largest gain from a disturbance to the cost that a search for bad ones found",
            _of("worst_gain", number, 4),
            "main",
            "details",
            better=-1,
        ),
        "gamma": Display(
            "certified", "a proved bound on that gain", _of("gamma", bound), "main", "details"
        ),
        "certified_runs": Display(
            "applies to", "the runs to which that proof applies in full", _certified_runs, "main"
        ),
    },
    "energy": {
        "fuel_saving": Display(
            "{noun} saved",
            f"against the humans, for those who drove at least {WHOLE_TRIP:.0%} as far",
            _of("fuel_saving", percent),
            "details",
        ),
    },
    "energy_per_km": {
        "economy_gain": Display(
            "saving",
            "how much further the cars get on their {noun} than with humans in the CAVs' cars",
            _saving("economy_gain"),
            None,
            "main",
        ),
        "sumo_economy_gain": Display(
            "by SUMO",
            "the saving by SUMO's own emission model",
            _saving("sumo_economy_gain"),
            "details",
            "main",
        ),
        "distance_share": Display(
            "distance", "as a share of the humans'", _of("distance_share", percent), None, "main"
        ),
    },
    "distance_m": {
        "gaps": Display(
            "gaps m",
            "the smallest and the largest gap of any car",
            _span("min_gap_m", "max_gap_m"),
            "details",
            "details",
        ),
        "cav_gaps": Display(
            "CAV gaps m",
            "the smallest and the largest gap ahead of a CAV",
            _span("min_cav_gap_m", "max_cav_gap_m"),
            "details",
            "main",
        ),
    },
    "collision": {
        "collisions": Display(
            "collisions",
            "the runs with a collision; a run is one episode with one training seed",
            _count("collisions", "runs"),
            "main",
            "main",
        ),
        "motion_collisions": Display(
            "search crashes",
            "the search's disturbances that ended in a collision",
            _count("motion_collisions", "motions"),
            "details",
        ),
        "covered_share": Display(
            "covered",
            "the share of the time in which the controller's proof applies to every CAV",
            _of("covered_share", percent),
            None,
            "main",
        ),
        "guard_share": Display(
            "guard",
            "the share of the time in which the guard changed the command",
            _of("guard_share", percent),
            "main",
            "details",
        ),
    },
    "lane_changes_per_km": {
        "training_s": Display(
            "training",
            "CPU time to learn, tune or train one policy",
            _of("training_s", seconds),
            "details",
            "details",
        ),
        "decision_s": Display(
            "decision", "CPU time for one command", _of("decision_s", seconds), "details", "details"
        ),
    },
}


def columns_for(energy: str) -> dict[str, Display]:
    """Return the column of each metric and each derived figure, in an energy model's words."""
    model = ENERGY_MODELS[energy]

    def worded(text: str) -> str:  # not `format`, since a user's text may hold other braces
        return text.replace("{unit}", model.unit).replace("{noun}", model.noun)

    columns = {}
    for key, m in METRICS.items():
        cell = _of(key, percent) if key.endswith("_share") else _of(key, number, m.decimals)
        columns[key] = Display(m.title, m.meaning, cell, m.on_waves, m.on_trips, m.better, m.unit)
        columns |= DERIVED.get(key, {})
    return {
        key: c._replace(title=worded(c.title), meaning=worded(c.meaning), unit=worded(c.unit))
        for key, c in columns.items()
    }


def wrapped(text: str, first: str = "", rest: str = "  ") -> str:
    """Break a text into lines that fit a terminal."""
    return fill(text, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)


def as_text(
    summary: pd.DataFrame, keys: Sequence[str], energy: str = "akcelik", explained: bool = False
) -> str:
    """Return a summary's columns as aligned text, in as many tables as the terminal needs."""
    shown = columns_for(energy)
    return text_tables(summary, {key: shown[key] for key in keys}, explained)


def text_tables(summary: pd.DataFrame, shown: Mapping[str, Display], explained: bool) -> str:
    """Do as `as_text` does, for any columns."""
    rows = summary.to_dict("records")
    names = [
        _padded([name, *map(short, map(str, summary.index.get_level_values(name)))], str.ljust)
        for name in summary.index.names
    ]
    tables: list[dict[str, list[str]]] = []
    for key in (key for key in shown if not shown[key].is_empty(rows)):
        column = _padded([shown[key].heading, *map(shown[key].cell, rows)], str.rjust)
        if not tables or len(_lines([*names, *tables[-1].values(), column])[0]) > WIDTH:
            tables.append({})
        tables[-1][key] = column
    parts = []
    for table in tables:
        parts.append("\n".join(_lines([*names, *table.values()])))
        if explained:
            parts.append(legend({shown[key].heading: shown[key].meaning for key in table}))
    return "\n\n".join(parts)


def as_latex(summary: pd.DataFrame, columns: Iterable[Display]) -> str:
    """Return a `tabular` for the package booktabs, with the cells that the terminal shows."""
    names, rows = summary.index.to_frame(), summary.to_dict("records")
    shown = [column for column in columns if not column.is_empty(rows)]
    table = [[*names.columns, *(column.heading for column in shown)]]
    for name, row in zip(names.to_numpy(), rows, strict=True):
        table.append([*name, *(column.cell(row) for column in shown)])
    head, *body = (" & ".join(map(_for_latex, cells)) + r" \\" for cells in table)
    begin = rf"\begin{{tabular}}{{{'l' * names.shape[1]}{'r' * len(shown)}}}"
    return "\n".join(
        [begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule\end{tabular}", ""]
    )


def _for_latex(cell: object) -> str:
    """Keep text as text. After a row's end, a leading [ or * would be read as an option."""
    text = " ".join(str(cell).split()).translate(_LATEX)
    return re.sub(r"(?<![^ (])-(?=\d)", "$-$", text) if text[:1] not in "[*" else "{}" + text


def legend(meanings: Mapping[str, str]) -> str:
    """Return an indented line for each term and its meaning."""
    terms = _padded(list(map(short, meanings)), str.ljust)
    pairs = zip(terms, meanings.values(), strict=True)
    return "\n".join(wrapped(text, f"  {term}  ", " " * (len(term) + 4)) for term, text in pairs)


def _padded(cells: list[str], justify: Callable[[str, int], str]) -> list[str]:
    return [justify(cell, max(map(len, cells))) for cell in cells]


def _lines(columns: Sequence[list[str]]) -> list[str]:
    return ["  ".join(line) for line in zip(*columns, strict=True)]
