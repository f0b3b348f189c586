"""Learning curves of a training folder, as a table and a picture."""

import io
from collections.abc import Sequence
from pathlib import Path

from baselines.rl.network import TrainingRecord
from baselines.rl.radar import RADAR
from mixed_traffic_env.support.files import write_whole

CURVES = TABLE, PICTURE = "curves.csv", "curves.png"


def write_curves(folder: Path, records: Sequence[TrainingRecord]) -> None:
    """Write `curves.csv` and `curves.png`: the return on the selection seeds against env steps."""
    from matplotlib.figure import Figure

    rows = [f"{r.seed},{steps},{value!r}\n" for r in records for steps, value in r.curve]
    write_whole(folder / TABLE, "training_seed,steps,return\n" + "".join(rows))

    figure = Figure(figsize=(6, 3.5), layout="constrained")
    ax = figure.subplots()
    for record in records:
        ax.plot(*zip(*record.curve, strict=True), marker=".", label=f"seed {record.seed}")
    best = [max(value for _, value in record.curve) for record in records]
    shared = records[0].algorithm == RADAR
    if min(best) < 0 and not shared:  # early returns can be thousands of times the final ones
        ax.set_ylim(2.5 * min(best), 0.85 * max(best))
    measured = "score" if shared else "mean return"
    ax.set(xlabel="env steps", ylabel=f"{measured} on the selection seeds")
    ax.set_title(records[0].algorithm.upper())
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    write_whole(folder / PICTURE, picture.getvalue())
