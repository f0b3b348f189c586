"""A calibration in words: for the terminal, and for the top of the set-up file."""

import numpy as np

from baselines.calibration.fit import Driver
from baselines.calibration.platoon import Calibration


def summarise(calibration: Calibration, name: str, duration: float) -> str:
    """Return the table of drivers with their held-out errors, and how to read it."""
    drivers, split = calibration.drivers, calibration.split
    names = list(drivers[0].parameters)
    errors = np.array(
        [[d.fitted.gap, d.nominal.gap, d.fitted.speed, d.nominal.speed] for d in drivers]
    )
    rows = [["car", *(f"{n} " for n in names), "gap, m", "nominal", "speed, m/s", "nominal"]]
    for driver, row in zip(drivers, errors, strict=True):
        rows.append([str(driver.car), *(_value(driver, n) for n in names), *_numbers(row)])
    rows.append(["all", *[""] * len(names), *_numbers(np.sqrt(np.mean(errors**2, axis=0)))])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        f"{calibration.config.driver.upper()} drivers of {name}, fitted on 0-{split:.0f} s.",
        f"The last four columns are RMS errors on the held-out {split:.0f}-{duration:.0f} s.",
        "",
        *("  ".join(map(str.rjust, row, widths)) for row in rows),
        "",
    ]
    if any(driver.is_loose(n) for driver in drivers for n in names):
        lines.append("~ The recording fixes this value only loosely; it leans on the nominal one.")
    if worse := [str(d.car) for d in drivers if d.fitted.gap >= d.nominal.gap]:
        lines.append(
            f"The nominal driver predicts the gap as well or better for car {', '.join(worse)}."
        )
    return "\n".join(lines).rstrip()


def _value(driver: Driver, name: str) -> str:
    return f"{driver.parameters[name]:.3g}{'~' if driver.is_loose(name) else ' '}"


def _numbers(errors: np.ndarray) -> list[str]:
    return [f"{error:.2f}" for error in errors]
