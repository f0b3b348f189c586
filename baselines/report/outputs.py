"""The files that a comparison leaves in its folder."""

import json
import re
from pathlib import Path

from baselines.adversary.search import quiet_road
from baselines.contest import record
from baselines.contest.comparison import Comparison
from baselines.contest.entries import unused
from baselines.contest.tables import write_csv
from mixed_traffic_env import save_setup
from mixed_traffic_env.support.files import PathLike, check_writable, write_whole

FILES = (
    "report.html",
    "episodes.csv",
    "runs.csv",
    "summary.csv",
    "differences.csv",
    "record.json",
    "hinf.json",
    "worst-case/road.toml",
)


def check(out: PathLike) -> None:
    """Refuse a folder that cannot take the files."""
    for name in FILES:
        check_writable(Path(out, name))


def write(comparison: Comparison, request: record.Request, out: PathLike) -> None:
    """Write every file, the data before the page that takes a few seconds to draw."""
    from baselines.report.page import render

    write_csv(comparison.episodes, Path(out, "episodes.csv"))
    write_csv(comparison.runs, Path(out, "runs.csv"))
    write_csv(comparison.summary.reset_index(), Path(out, "summary.csv"))
    write_csv(comparison.differences, Path(out, "differences.csv"))
    data = record.as_data(request, comparison)
    write_whole(Path(out, "record.json"), json.dumps(data, indent=1, allow_nan=False) + "\n")
    for entry, result in zip(request.entries, comparison._results, strict=True):
        if entry.text == "hinf":
            result.contestants[0].policy.save(Path(out, "hinf.json"))
    motions = _write_worst_cases(comparison, Path(out, "worst-case")) if request.budget else {}
    write_whole(Path(out, "report.html"), render(comparison, data, motions))


def _write_worst_cases(comparison: Comparison, folder: Path) -> dict[str, list[str]]:
    """Save each worst motion and the road that they replay on; return the files' stems."""
    comment = "The road of the worst-case search. Add --head FILE to replay a motion beside it."
    save_setup(quiet_road(comparison.config), folder / "road.toml", comment=comment)
    stems: dict[str, list[str]] = {result.label: [] for result in comparison._results}
    for result in comparison._results:
        for contestant, worst in zip(result.contestants, result.worst, strict=True):
            seed = f"-seed{contestant.training_seed}" if len(result.worst) > 1 else ""
            stem = re.sub(r"[^A-Za-z0-9-]", "_", result.label)[:100] + seed
            stem = unused(stem, (name for names in stems.values() for name in names))
            worst.trace.save(folder / f"{stem}.csv")
            stems[result.label].append(stem)
    return stems
