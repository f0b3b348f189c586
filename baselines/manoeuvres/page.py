"""The outcomes as a table, and as one page with no script and no outside file."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from baselines.manoeuvres.judging import Outcome
from baselines.report.canvas import encode
from baselines.report.page import fill
from mixed_traffic_env import drawing
from mixed_traffic_env.onboard.cruise import iso_braking

COLUMNS = ("manoeuvre", "result", "gap m", "braking m/s2", "jerk m/s3", "ISO limits", "covered")
LEGEND = (
    "A run fails below a gap of 0.4 m, if it does not follow a leaving car within 0.5 s, if it "
    "ends 0.5 m/s off the speed that is asked for or slows by 3 m/s for a ghost, or if it stays "
    "20 m behind a queue. It is unavoidable, and no failure, if full braking from the first sign "
    "fails too. The gap is the smallest. Braking is the largest mean over 2 s, and jerk the "
    "largest mean rise of braking over 1 s. The limits on both are modelled on ISO 15622; 'as "
    "needed' means that no stop within them is possible. The last column is the share of steps "
    "that a proof of the gap covers."
)


def row(outcome: Outcome) -> list[str]:
    """Return the text of each of `COLUMNS`."""
    gap = max(outcome.episode.spacing.min(), 0)
    figures = [f"{value:.1f}" for value in (gap, outcome.braking[0].max(), outcome.jerk[0].max())]
    covered = f"{np.mean(outcome.covered or 0):.0%}"
    return [outcome.manoeuvre.name, outcome.verdict, *figures, outcome.comfort, covered]


def render(heading: str, summary: str, outcomes: Sequence[Outcome]) -> str:
    """Return the page."""
    runs = [(one.manoeuvre.source, row(one), _picture(one)) for one in outcomes]
    values = {"heading": heading, "summary": summary, "legend": LEGEND, "columns": COLUMNS}
    return fill("manoeuvres.html", runs=runs, **values)


def _picture(outcome: Outcome) -> str:
    episode, figure = outcome.episode, Figure(figsize=(10.4, 2.1), dpi=100)
    margins = {"left": 0.06, "right": 0.99, "bottom": 0.22, "top": 0.96, "wspace": 0.26}
    gaps, speeds, accelerations = figure.subplots(1, 3, gridspec_kw=margins)
    drawing.gaps(episode, gaps).set_ylim(bottom=0)
    drawing.speeds(episode, speeds)
    limit = [-iso_braking(speed) for speed in episode.velocity[:, 0]]
    accelerations.plot(episode.time, episode.acceleration[:, 0], drawing.CAV_COLOUR)
    accelerations.plot(episode.time, limit, "--", color=drawing.HUMAN_COLOUR, linewidth=1)
    accelerations.set(xlabel="time (s)", ylabel="acceleration (m/s²)")
    return encode(figure)
