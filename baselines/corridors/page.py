"""The files that a race leaves: its tables, and one page."""

import math
from collections.abc import Collection
from importlib.metadata import version
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from baselines.contest.formats import as_latex, short
from baselines.contest.tables import write_csv
from baselines.corridors.results import ARM, HEADLINE, Race, named
from baselines.report import canvas, pictures
from baselines.report.page import Cell, Grid, difference_cell, fill
from mixed_traffic_env.support.files import PathLike, write_whole
from mixed_traffic_env.support.folders import replacing
from mixed_traffic_env.support.numerics import Array

TABLES = ("runs.csv", "summary.csv", "differences.csv", "summary.tex", "differences.tex")
FILES = (*TABLES, "report.html")
PLACES_A_POINT, SECONDS_A_POINT = 3, 60  # what makes one point of flow against density


def write(race: Race, out: PathLike) -> None:
    """Replace the race in `out` by this one."""
    with replacing(out, lambda _: FILES) as draft:
        write_csv(race.runs, draft / "runs.csv")
        write_csv(race.summary.reset_index(), draft / "summary.csv")
        write_csv(race.differences, draft / "differences.csv")
        summary = race.summary.rename_axis(["controller", "CAV share"])
        write_whole(draft / "summary.tex", as_latex(summary, race.columns.values()))
        write_whole(draft / "differences.tex", _latex_of_effects(race))
        write_whole(draft / "report.html", _render(race))


def _effects(race: Race, keys: Collection[str]) -> dict[str, Grid]:
    """Return, for each reference, the table of the arms minus it in these figures."""
    tables: dict[str, Grid] = {}
    found = race.differences[race.differences["metric"].isin(keys)]
    columns = [race.columns[key] for key in found["metric"].unique()]
    for row in found.itertuples():
        rows = tables.setdefault(row.reference, Grid(columns, {})).rows
        cell = difference_cell(race.columns[row.metric], row)
        rows.setdefault(named(row.controller, row.cav_share), []).append(cell)
    return tables


def _latex_of_effects(race: Race) -> str:
    rows = [
        [arm, reference, *(f"{c.text} ({c.below})" if c.below else c.text for c in cells)]
        for reference, table in _effects(race, HEADLINE).items()
        for arm, cells in table.rows.items()
    ]
    table = pd.DataFrame(rows, columns=["controller", "minus", *HEADLINE])
    columns = [race.columns[key]._replace(cell=itemgetter(key)) for key in HEADLINE]
    return as_latex(table.set_index(["controller", "minus"]), columns)


def _render(race: Race) -> str:
    labels = list(dict.fromkeys(label for label, _ in race.summary.index))
    palette = [pictures.HUMAN_COLOUR, *pictures.PALETTE * len(labels)]
    colour = dict(zip(labels, palette, strict=False))
    rows = race.summary.to_dict("index")
    shown = [column for column in race.columns.values() if not column.is_empty(rows.values())]
    main = {named(*arm): [Cell(column.cell(row)) for column in shown] for arm, row in rows.items()}
    changing = [key for key in race.columns if key in HEADLINE or race.runs[key].any()]
    largest = dict(race.summary.sort_index(level=1).index)  # each controller's largest share
    runs = race.runs.groupby(ARM).indices
    fields = {(k, largest[k]): [race.fields[i] for i in runs[k, largest[k]]] for k in labels}
    place, metres = _head_of_queue(race.fields[0]), race.fields[0]["metres"]
    with canvas.styled():
        figures = {"speeds": _speeds(fields), "flow": _flow(fields, place, colour)}
        if len(race.differences):
            figures["shares"] = _against_share(race, colour)
        drawn = {key: canvas.encode(figure) for key, figure in figures.items()}
    return fill(
        "corridor.html",
        race=race,
        main=Grid(shown, main),
        differences=_effects(race, changing),
        colours={named(*arm): colour[arm[0]] for arm in rows},
        pictures=drawn,
        place=f"{metres * place.start:,.0f} to {metres * place.stop:,.0f} m",
        versions={name: version(name) for name in ("mixed-traffic", "libsumo")},
    )


def _flow_and_density(field: dict[str, Any]) -> tuple[Array, Array]:
    return np.array(field["flow_vph"]), np.array(field["density_vpkm"])


def _head_of_queue(field: dict[str, Any]) -> slice:
    """Return the places after which the mean speed rises most, away from the entrance."""
    flow, density = (cells.sum(axis=1) for cells in _flow_and_density(field))
    speed = flow / np.where(density > 0, density, math.inf)
    rises = {
        k: speed[k + PLACES_A_POINT] - speed[k - 1] for k in range(10, len(speed) - PLACES_A_POINT)
    }
    head = max(rises, key=lambda k: rises[k])
    return slice(head - PLACES_A_POINT, head)


def _panels(fields: dict[Any, Any], height: float) -> tuple[Any, list[Any]]:
    return canvas.panels([named(short(label, 24), share) for label, share in fields], height)


def _speeds(fields: dict[Any, Any]) -> Any:
    figure, axes = _panels(fields, 2.4)
    firsts = [runs[0] for runs in fields.values()]
    speeds = [q / np.where(k > 0, 3.6 * k, np.nan) for q, k in map(_flow_and_density, firsts)]
    top = max(np.nanquantile(np.append(speed, 1.0), 0.99) for speed in speeds)
    for ax, field, speed in zip(axes, firsts, speeds, strict=True):
        times = field["seconds"] * np.arange(speed.shape[1] + 1)
        places = field["metres"] * np.arange(len(speed) + 1)
        mesh = ax.pcolormesh(times, places, speed, vmin=0, vmax=top)
    figure.colorbar(mesh, ax=axes, label="mean speed (m/s)", aspect=30, pad=0.02)
    figure.supxlabel("time (s)", fontsize="medium")
    figure.supylabel("place (m)", fontsize="medium")
    return figure


def _flow(fields: dict[Any, Any], place: slice, colour: dict[str, str]) -> Any:
    figure, axes = _panels(fields, 2.2)
    for ax, ((label, _), runs) in zip(axes, fields.items(), strict=True):
        for field in runs:
            cells = np.array(_flow_and_density(field))[:, place].mean(1)
            size = max(round(SECONDS_A_POINT / field["seconds"]), 1)  # a long run has longer cells
            points = cells.shape[1] // size
            flow, density = cells[:, : points * size].reshape(2, points, size).mean(2)
            ax.plot(density, flow, ".", color=colour[label], alpha=0.5, markersize=4)
    axes[0].set(xlim=(0, None), ylim=(0, None))
    figure.supxlabel("density (cars/km)", fontsize="medium")
    figure.supylabel("flow (cars/h)", fontsize="medium")
    return figure


def _against_share(race: Race, colour: dict[str, str]) -> Any:
    figure, found = canvas.blank(3.0), race.differences
    humans = {arm.label for arm in race.arms if not arm.share}
    for ax, key in zip(figure.subplots(1, len(HEADLINE)), HEADLINE, strict=True):
        own, lines = found[(found["metric"] == key) & found["reference"].isin(humans)], {}
        for label, rows in own.groupby("controller", sort=False):
            mean, low, high = (
                100 * rows[k] / rows["reference_mean"] for k in ("mean", "low", "high")
            )
            errors = (mean - low).clip(0), (high - mean).clip(0)
            lines[short(label, 24)] = ax.errorbar(
                100 * rows["cav_share"], mean, errors, fmt="o-", color=colour[label], capsize=3
            )
        ax.axhline(0, color=pictures.HUMAN_COLOUR, linewidth=0.8)
        ax.set(title=race.columns[key].title, xlabel="share of CAVs (%)", xlim=(0, None))
    figure.axes[0].set_ylabel("change against humans (%)")
    figure.legend(lines.values(), lines.keys(), loc="outside right upper")
    return figure
