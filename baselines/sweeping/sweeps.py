"""Controllers over a grid of roads, in parallel, resumable."""

import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from tqdm import tqdm

from baselines.checks import whole_number
from baselines.contest import rules
from baselines.contest.entries import Entry, checked_budget, entries_of, road_of
from baselines.contest.tables import write_csv
from baselines.controllers import CONTROLLERS
from baselines.controllers.contestant import Terms
from baselines.controllers.tuning import Tunable
from baselines.episodes import evaluation_seeds
from baselines.sweeping import grid
from baselines.sweeping.inputs import JobInputs
from baselines.sweeping.jobs import Job, JobResult, pack
from baselines.sweeping.workers import complete, finished
from mixed_traffic_env import InputError, Trace
from mixed_traffic_env.support.files import PathLike, check_writable
from mixed_traffic_env.support.folders import locked
from mixed_traffic_env.support.words import counted

DEFAULT_CONTROLLERS = ("human", "lqr", "hinf")
MAX_ROWS = 5_000_000


class Task(NamedTuple):
    """A job, and where its rows go in the table."""

    values: Mapping[str, Any]
    label: str
    job: Job


def sweep(
    setup: Any = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    out: PathLike,
    controllers: Any = DEFAULT_CONTROLLERS,
    episodes: int | None = None,
    safety_filter: bool = True,
    budget: int = 0,
    max_gap: float | None = None,
    guard_gamma: float | None = None,
    simulator: str | None = None,
    jobs: int = -1,
    progress: bool = True,
    **overrides: Any,
) -> pd.DataFrame:
    """Run controllers at every point of a grid, and return a row for each policy and episode.

    Each finished job is kept in `out` at once, and is not run again unless an input changes.
    The work goes through joblib, so `joblib.parallel_config(backend="dask")` sends it to a cluster.

    Args:
        vary: Each axis and its values. An axis is a field of `Config`, an entry such as
            `driver_params.alpha`, `cav_share`, `seed`, `max_gap`, `guard_gamma` or `simulator`.
        out: The folder for `sweep.csv` and the finished jobs.
        controllers: Names, `module:object` strings or paths; a dictionary also labels them.
        jobs: How many processes; -1 for one on each core.

    The other arguments are those of `compare`.
    """
    if isinstance(vary, Mapping) and vary.keys() & grid.PLACING:
        overrides.setdefault("cavs", ())  # the set-up's own may not fit a shorter platoon
    config = road_of(setup, **overrides, safety_filter=safety_filter)
    terms = {"max_gap": max_gap, "guard_gamma": guard_gamma, "simulator": simulator}
    tasks = plan(grid.points(config, vary), controllers, episodes, budget, **terms)
    return run(tasks, Path(out).expanduser(), jobs, progress)[0]


def plan(
    points: Sequence[grid.Point], controllers: Any, episodes: int | None, budget: int, **terms: Any
) -> list[Task]:
    """Return every job, having refused a bad controller before any of them runs."""
    budget, tasks, rows = checked_budget(budget), [], 0
    entries = entries_of(controllers)
    packed: dict[tuple[int, str], JobInputs] = {}
    for point in points:
        seeds = evaluation_seeds(point.config, episodes, point.seed)
        if (rows := rows + len(seeds) * len(entries)) > MAX_ROWS:
            raise InputError(f"the sweep has over {MAX_ROWS:,} episodes; split it, or run fewer")
        for entry in entries:
            if entry.text is None:
                raise InputError(
                    f"controller {entry.title!r}: give a sweep 'module:object' instead"
                )
            if (place := (id(point.values), entry.text)) not in packed:
                packed[place] = pack(
                    entry.text, point.config, _terms(point, entries, budget, terms)
                )
            block = range(seeds[0], seeds[-1] + 1)
            job = Job(entry.text, point.config, block, budget, packed[place])
            tasks.append(Task(point.values, entry.title, job))
    return tasks


def _terms(
    point: grid.Point, entries: Sequence[Entry], budget: int, fixed: Mapping[str, Any]
) -> Terms:
    """Return a road's terms, having refused what `compare` would refuse on it."""
    fixed = {name: value for name, value in fixed.items() if value is not None}
    varied = {name: value for name, value in point.values.items() if name in grid.TERMS}
    if both := fixed.keys() & varied.keys():
        raise InputError(f"{min(both)} is both set and varied; give it once")
    terms = rules.terms_of(**fixed, **varied)
    rules.check_terms(point.config, entries, terms)
    rules.check_size(point.config, entries[:1], rules.budget_for(point.config, terms, budget))
    return terms


def run(tasks: Sequence[Task], out: Path, jobs: int, progress: bool) -> tuple[pd.DataFrame, bool]:
    """Do the jobs that `out` lacks. Return the table, and whether any job failed."""
    jobs = jobs if jobs == -1 else whole_number("jobs", jobs, 1, 100_000)
    check_writable(out / "sweep.csv")
    check_writable(out / "jobs" / "job.json")
    with locked(out):
        return _run(tasks, out.absolute(), jobs, progress)


def _run(tasks: Sequence[Task], out: Path, jobs: int, progress: bool) -> tuple[pd.DataFrame, bool]:
    done = finished([(task.label, task.job) for task in tasks], out / "jobs")
    _announce_tuning([task for task in tasks if task.job.name not in done])
    try:
        complete([task.job for task in tasks], done, out / "jobs", jobs, progress)
    except BrokenExecutor:
        raise InputError(
            "a worker process died, perhaps for lack of memory. The finished jobs are kept; "
            "run the sweep again with fewer jobs"
        ) from None
    finally:
        if not (table := _table(tasks, done)).empty:
            write_csv(table, out / "sweep.csv")
    _report_problems(tasks, done, table.empty)
    return table, any(outcome.failed for outcome in done.values())


def _announce_tuning(tasks: Sequence[Task]) -> None:
    """Say which controllers are tuned inside the jobs, where no bar shows it."""
    roads = {(task.job.spec, id(task.values)) for task in tasks if task.job.config.cavs}
    for spec, count in sorted(Counter(spec for spec, _ in roads).items()):
        name = spec.removesuffix("+guard").removesuffix("-tuned")
        if isinstance(CONTROLLERS.get(name), Tunable):
            tqdm.write(
                f"{spec} is tuned for {counted(count, 'road')}, unless that is shipped or cached. "
                f"It can take minutes for each; {name}-untuned needs none.",
                sys.stderr,
            )


def _table(tasks: Sequence[Task], done: Mapping[str, JobResult]) -> pd.DataFrame:
    rows = [
        {name: _cell(value) for name, value in task.values.items()}
        | {"n_cavs": len(task.job.config.cavs)}
        | row
        | {"controller": task.label}
        for task in tasks
        if task.job.name in done
        for row in done[task.job.name].rows
    ]
    return pd.DataFrame(rows).astype({"training_seed": "Int64", "gamma": float} if rows else {})


def _cell(value: Any) -> Any:
    if isinstance(value, Trace):
        return value.name
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if isinstance(value, int | float | str) else str(value)


def _report_problems(tasks: Sequence[Task], done: Mapping[str, JobResult], fatal: bool) -> None:
    """Warn once for each controller and reason."""
    places: dict[tuple[str, str], list[str]] = {}
    for task in tasks:
        if problem := done[task.job.name].problem:
            place = ", ".join(f"{name}={_cell(value)}" for name, value in task.values.items())
            places.setdefault((task.label, problem), []).append(place or "every seed")
    for (label, problem), where in places.items():
        others = len(set(where)) - 1
        message = f"{label} is left out at {where[0]}" + (f" and {others} more" if others else "")
        if fatal:
            raise InputError(f"no job could run; {message}: {problem}")
        warnings.warn(f"{message}: {problem}", stacklevel=2)
