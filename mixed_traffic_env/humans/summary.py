"""A calibration in words: for the terminal, and for the top of the set-up file."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np

from mixed_traffic_env.humans.driver_fit import BOUNDS, Driver
from mixed_traffic_env.humans.platoon_fit import Calibration
from mixed_traffic_env.humans.population_fit import Population
from mixed_traffic_env.humans.verdicts import WIDTH
from mixed_traffic_env.recordings.messages import listing


def summarise(calibration: Calibration, name: str, duration: float) -> str:
    """Return the table of a platoon's drivers with their held-out errors, and how to read it."""
    drivers, split = calibration.drivers, calibration.split
    labels = [str(driver.car) for driver in drivers]
    lines = [
        f"{calibration.config.driver.upper()} drivers of {name}, fitted on 0-{split:.0f} s.",
        f"The last four columns are RMS errors on the held-out {split:.0f}-{duration:.0f} s.",
        *_table("car", labels, drivers, []),
        *_remarks("car", labels, drivers),
    ]
    return "\n".join(lines).rstrip()


def summarise_population(population: Population, name: str) -> str:
    """Return the same for a data set's drivers, with their ranges and what those hold."""
    drivers, config = population.drivers, population.config
    labels = [text.rpartition(", ")[2] for text in population.names]
    bounds = {parameter: ends[0] for parameter, ends in config.parameter_bounds.items()}
    more = [
        [label, *(f"{ends[side]:.3g} " for ends in bounds.values()), *[""] * 4]
        for side, label in enumerate(["range from", "to"])
    ]
    within = {n: [a <= d.parameters[n] <= b for d in drivers] for n, (a, b) in bounds.items()}
    inside = np.all([*within.values()], axis=0).sum()
    more.append(["holds", *(f"{np.mean(within[name]):.0%} " for name in bounds), *[""] * 4])
    notes = []
    if population.gamma and min(population.shares.values()) < 0.9:
        notes.append("Wider ranges have no certificate, or a far higher gamma.")
    if loose := [n for n in bounds if np.mean([driver.is_loose(n) for driver in drivers]) > 0.5]:
        notes.append(f"Most pairs fix {listing(loose)} only loosely, so true ranges may be wider.")
    notes.append(f"{inside} of the {len(drivers)} drivers lie within all ranges at once.")
    notes.append(
        f"A robust design certifies gamma = {population.gamma:.3g} for these ranges."
        if population.gamma
        else "No robust design was found for them; try a lower --tolerance or another --driver."
    )
    lines = [
        f"{config.driver.upper()} drivers of {name}: {len(drivers)} fitted, of "
        f"{population.found[0]:,} pairs ({population.found[1]:,} long and varied enough).",
        "The last four columns are RMS errors on the held-out end of each pair.",
        *_table("pair", labels, drivers, more),
        *_remarks("pair", labels, drivers),
        fill(" ".join(notes), WIDTH),
    ]
    return "\n".join(lines)


def _table(
    kind: str, labels: list[str], drivers: Sequence[Driver], more: list[list[str]]
) -> list[str]:
    names = list(drivers[0].parameters)
    overall = np.sqrt(np.mean(np.square([_errors(driver) for driver in drivers]), axis=0))
    rows = [
        [kind, *(f"{n} " for n in names), "gap, m", "nominal", "speed, m/s", "nominal"],
        *map(_row, labels, drivers),
        ["all", *[""] * len(names), *(f"{error:.2f}" for error in overall)],
        *more,
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["", *("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows), ""]


def _row(label: str, driver: Driver) -> list[str]:
    values = (f"{v:.3g}{'~' if driver.is_loose(n) else ' '}" for n, v in driver.parameters.items())
    return [label, *values, *(f"{error:.2f}" for error in _errors(driver))]


def _errors(driver: Driver) -> list[float]:
    return [driver.fitted.gap, driver.nominal.gap, driver.fitted.speed, driver.nominal.speed]


def _remarks(kind: str, labels: list[str], drivers: Sequence[Driver]) -> list[str]:
    lines = []
    if any(driver.is_loose(name) for driver in drivers for name in driver.parameters):
        lines.append("~ The recording fixes this value only loosely; it leans on the nominal one.")
    if worse := [n for n, d in zip(labels, drivers, strict=True) if d.fitted.gap >= d.nominal.gap]:
        lines.append(
            f"The nominal driver predicts the gap as well or better for {kind} {listing(worse)}."
        )
    return [fill(line, WIDTH) for line in [*lines, *_on_bounds(kind, labels, drivers)]]


def _on_bounds(kind: str, labels: list[str], drivers: Sequence[Driver]) -> list[str]:
    """Name each parameter that the search could not take further."""
    found: dict[tuple[str, str], list[str]] = {}
    for label, driver in zip(labels, drivers, strict=True):
        for ending in driver.bounded.items():
            found.setdefault(ending, []).append(label)
    return [
        f"{name} ends on its bound for {kind} {listing(who)}: the {end} value allowed, "
        f"{BOUNDS[end]:g} times the nominal. Do not trust it; check the units and the "
        "gaps, or try another --driver."
        for (name, end), who in found.items()
    ]
