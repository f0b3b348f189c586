"""A validation in words and tables, for the terminal and the page."""

from textwrap import fill

from mixed_traffic_env.humans.following import Following
from mixed_traffic_env.humans.verdicts import TITLES, UNITS, Validation
from mixed_traffic_env.recordings.speed_field import SpeedField

_WIDTH = 98


def headline(subject: str, result: Validation) -> str:
    """Say how many checks the humans pass, and name the others."""
    failed = [verdict.check for verdict in result.verdicts if not verdict.passed]
    count = len(result.verdicts)
    passes = f"{subject} pass {count - len(failed)} of {count} checks."
    return f"{passes} They fail: {', '.join(failed)}." if failed else passes


def basis(field: SpeedField | None, result: Validation) -> str:
    """Say what the verdicts rest on."""
    if not (field and result.following):
        return "No field was given, so this says nothing of how they drive in a motorway's jam."
    starts = result.following.starts
    return (
        f"The field's checks rest on {len(starts)} virtual drives that enter {field.name} from "
        f"{starts[0]:,.0f} to {starts[-1]:,.0f} s: one lane of {field.length / 1000:.1f} km, in "
        "smoothed cells. They are a fair test only if the humans were not fitted to that part."
    )


def table(following: Following) -> list[list[str]]:
    """Return the real and the simulated figures of each car, below a row of headings."""
    rows = [["", *(f"car {car}" for car in following.cars)]]
    for k, (title, unit) in enumerate(zip(TITLES, UNITS, strict=True)):
        for kind, figures in ("real", following.real), ("simulated", following.simulated):
            rows.append([f"{title}, {unit}: {kind}", *(f"{value:#.3g}" for value in figures[k])])
    return rows


def in_words(subject: str, field: SpeedField | None, result: Validation) -> str:
    """Return the headline, the table and the verdicts."""
    lines = [fill(headline(subject, result), _WIDTH), ""]
    if result.following:
        for label, *cells in table(result.following):
            lines.append(f"{label:<36}" + "".join(f"{cell:>9}" for cell in cells))
        lines.append("")
    for check, passed, words in result.verdicts:
        text = f"{'pass' if passed else 'FAIL'}  {check}: {words}"
        lines.append(fill(text, _WIDTH, subsequent_indent=" " * 6))
    return "\n".join([*lines, "", fill(basis(field, result), _WIDTH)])
