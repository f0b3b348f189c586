"""The files that a comparison leaves in its folder."""

import json
import os
import re
from pathlib import Path
from typing import Any

from baselines.adversary.search import quiet_road
from baselines.contest import record
from baselines.contest.comparison import Comparison
from baselines.contest.entries import unused
from baselines.contest.formats import as_latex
from baselines.contest.tables import write_csv
from mixed_traffic_env import InputError, Trace, save_setup
from mixed_traffic_env.support.files import PathLike, check_writable, write_whole
from mixed_traffic_env.support.folders import replacing

FILES = (
    "report.html",
    "episodes.csv",
    "runs.csv",
    "summary.csv",
    "summary.tex",
    "details.tex",
    "differences.csv",
    "gap-curve.csv",
    "record.json",
)
POLICY_FILES = {"hinf": "hinf.json", "hinf-trip": "hinf-trip.json"}  # of what the run itself learns


def check(out: PathLike) -> None:
    """Refuse a folder that cannot take the files."""
    for name in (*FILES, *POLICY_FILES.values(), "worst-case/road.toml"):
        check_writable(Path(out, name))


def write(comparison: Comparison, request: record.Request, out: PathLike) -> None:
    """Replace the run in `out` by this one. A page that cannot be drawn costs no data."""
    from baselines.report.page import render

    stopped: BaseException | None = None
    with replacing(out, lambda folder: _earlier_files(folder, request)) as draft:
        data = _write_data(comparison, request, draft)
        motions = _write_worst_cases(comparison, draft / "worst-case") if request.budget else {}
        try:
            try:
                page = render(comparison, data, motions)
            except KeyboardInterrupt as stop:  # only a second Ctrl-C gives up the page
                stopped, page = stop, render(comparison, data, motions)
            write_whole(draft / "report.html", page)
        except (Exception, KeyboardInterrupt) as error:
            stopped = error
    if stopped:
        raise stopped


def _earlier_files(folder: Path, request: record.Request) -> list[str]:
    """List what an earlier run left in `folder`, but for the files that this run has read."""
    try:
        earlier = record.read(folder)
    except InputError:
        return [*FILES]
    policies = [POLICY_FILES.get(controller.spec or "") for controller in earlier.controllers]
    names = [*FILES, *filter(None, policies)]
    motions = sorted(folder.glob("worst-case/*.csv"))
    head = request.config.head
    if earlier.budget:
        replayed = [path for path in motions if isinstance(head, Trace) and path.stem == head.name]
        names += [f"worst-case/{path.name}" for path in motions if path not in replayed]
        names += [] if replayed else ["worst-case/road.toml"]
    read = {os.path.realpath(os.path.expanduser(entry.text or "")) for entry in request.entries}
    return [name for name in names if os.path.realpath(folder / name) not in read]


def _write_data(comparison: Comparison, request: record.Request, out: Path) -> dict[str, Any]:
    write_csv(comparison.episodes, Path(out, "episodes.csv"))
    write_csv(comparison.runs, Path(out, "runs.csv"))
    write_csv(comparison.summary.reset_index(), Path(out, "summary.csv"))
    for file, table in ("summary.tex", "main"), ("details.tex", "details"):
        columns = [comparison.columns[key] for key in comparison.keys_in(table)]
        write_whole(Path(out, file), as_latex(comparison.summary, columns))
    write_csv(comparison.differences, Path(out, "differences.csv"))
    if not comparison.gap_curve.empty:
        write_csv(comparison.gap_curve, Path(out, "gap-curve.csv"))
    data = record.as_data(request, comparison)
    write_whole(Path(out, "record.json"), json.dumps(data, indent=1, allow_nan=False) + "\n")
    for entry, turn in zip(request.entries, comparison.turns, strict=True):
        if name := POLICY_FILES.get(entry.text or ""):
            turn.contestants[0].policy.save(out / name)
    return data


def _write_worst_cases(comparison: Comparison, folder: Path) -> dict[str, list[str]]:
    """Save each worst motion and the road that they replay on; return the files' stems."""
    comment = "The road of the worst-case search. Add --head FILE to replay a motion beside it."
    save_setup(quiet_road(comparison.config), folder / "road.toml", comment=comment)
    stems: dict[str, list[str]] = {turn.label: [] for turn in comparison.turns}
    for turn in comparison.turns:
        for contestant, worst in zip(turn.contestants, turn.worst, strict=True):
            seed = f"-seed{contestant.training_seed}" if len(turn.worst) > 1 else ""
            stem = re.sub(r"[^A-Za-z0-9-]", "_", turn.label)[:100] + seed
            stem = unused(stem, (name for names in stems.values() for name in names))
            worst.trace.save(folder / f"{stem}.csv")
            stems[turn.label].append(stem)
    return stems
