"""Controllers over a grid of roads, in parallel, resumable."""

import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from baselines.contest import rules
from baselines.contest.entries import Entry, checked_budget, entries_of, road_of
from baselines.contest.evaluation import evaluate
from baselines.contest.tables import write_csv
from baselines.controllers import CONTROLLERS
from baselines.controllers.contestant import Terms
from baselines.controllers.tuning import Tunable
from baselines.episodes import evaluation_seeds
from baselines.sweeping import grid
from baselines.sweeping.inputs import JobInputs, contestants_of, pack
from baselines.sweeping.jobs import Job, JobResult, Rows, complete, finished
from mixed_traffic_env import Config, InputError, Trace
from mixed_traffic_env.support.checks import whole_number
from mixed_traffic_env.support.files import PathLike, check_writable
from mixed_traffic_env.support.folders import locked
from mixed_traffic_env.support.words import counted

DEFAULT_CONTROLLERS = ("human", "lqr", "hinf")
MAX_ROWS = 5_000_000
Places = dict[Job, grid.Values]  # where each job's rows go in the table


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

    The other arguments are those of `compare`. The table's `attrs["failed"]` says if a job failed.
    """
    if isinstance(vary, Mapping) and vary.keys() & grid.PLACING:
        overrides.setdefault("cavs", ())  # the set-up's own may not fit a shorter platoon
    config = road_of(setup, **overrides, safety_filter=safety_filter)
    terms = {"max_gap": max_gap, "guard_gamma": guard_gamma, "simulator": simulator}
    places = _plan(*grid.points(config, vary), controllers, episodes, budget, terms)
    jobs = jobs if jobs == -1 else whole_number("jobs", jobs, 1, 100_000)
    check_writable(Path(out, "sweep.csv"))
    check_writable(Path(out, "jobs", "job.json"))
    with locked(out) as folder:
        done = finished(places, folder / "jobs")
        _announce_tuning({job.inputs for job in places if job.name not in done})
        try:
            complete(places, done, folder / "jobs", jobs, progress)
        except BrokenExecutor:
            raise InputError(
                "a worker process died, perhaps for lack of memory. The finished jobs are kept; "
                "run the sweep again with fewer jobs"
            ) from None
        finally:
            if not (table := _table(places, done)).empty:
                write_csv(table, folder / "sweep.csv")
    _report_problems(places, done, table.empty)
    table.attrs["failed"] = any(result.failed for result in done.values())
    return table


def _plan(
    points: Sequence[grid.Point],
    blocks: Sequence[int],
    controllers: Any,
    episodes: int | None,
    budget: int,
    fixed: Mapping[str, Any],
) -> Places:
    """Return every job, block by block, having refused a bad controller before any of them runs."""
    budget, entries = checked_budget(budget), entries_of(controllers)
    count = sum(len(evaluation_seeds(road, episodes, blocks[0])) for _, road in points)
    if count * len(blocks) * len(entries) > MAX_ROWS:
        raise InputError(f"the sweep has over {MAX_ROWS:,} episodes; split it, or run fewer")
    packed = []
    for values, road in points:
        terms = _terms(values, road, entries, budget, fixed)
        for entry in entries:
            if entry.text is None:
                raise InputError(
                    f"controller {entry.title!r}: give a sweep 'module:object' instead"
                )
            packed.append((values, entry.title, pack(entry.text, road, terms)))
    places = {}
    for block, (values, label, inputs) in product(blocks, packed):
        seeds = evaluation_seeds(inputs.config, episodes, block)
        places[Job(label, inputs, range(seeds[0], seeds[-1] + 1), _episodes, (budget,))] = values
    return places


def _terms(
    values: grid.Values, road: Config, entries: list[Entry], budget: int, fixed: Mapping[str, Any]
) -> Terms:
    """Return a road's terms, having refused what `compare` would refuse on it."""
    fixed = {name: value for name, value in fixed.items() if value is not None}
    varied = {name: value for name, value in values.items() if name in grid.TERMS}
    if both := fixed.keys() & varied.keys():
        raise InputError(f"{min(both)} is both set and varied; give it once")
    terms = rules.terms_of(**fixed, **varied)
    rules.check_terms(road, entries, terms)
    rules.check_size(road, entries[:1], rules.budget_for(road, terms, budget))
    return terms


def _episodes(inputs: JobInputs, seeds: range, budget: int) -> Rows:
    """Do a job: return a row for each policy and episode."""
    inputs.install()
    contestants = contestants_of(inputs)
    label = contestants[0].label
    turn = evaluate(label, contestants, inputs.config, seeds, budget, terms=inputs.terms)
    for index, row in enumerate(turn.rows):
        row["gamma"] = turn.claim.gamma if turn.claim else None
        if turn.worst:
            row["worst_gain"] = turn.worst[index // len(seeds)].gain
    return turn.rows


def _announce_tuning(inputs: set[JobInputs]) -> None:
    """Say which controllers are tuned inside the jobs, where no bar shows it."""
    for spec, count in sorted(Counter(one.spec for one in inputs if one.config.cavs).items()):
        name = spec.removesuffix("+guard").removesuffix("-tuned")
        if isinstance(CONTROLLERS.get(name), Tunable):
            tqdm.write(
                f"{spec} is tuned for {counted(count, 'road')}, unless that is shipped or cached. "
                f"It can take minutes for each; {name}-untuned needs none.",
                sys.stderr,
            )


def _table(places: Places, done: Mapping[str, JobResult]) -> pd.DataFrame:
    rows = [
        {name: _cell(value) for name, value in values.items()}
        | {"n_cavs": len(job.inputs.config.cavs)}
        | row
        | {"controller": job.label}
        for job, values in places.items()
        if job.name in done
        for row in done[job.name].rows
    ]
    return pd.DataFrame(rows).astype({"training_seed": "Int64", "gamma": float} if rows else {})


def _cell(value: Any) -> Any:
    if isinstance(value, Trace):
        return value.name
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if isinstance(value, int | float | str) else str(value)


def _report_problems(places: Places, done: Mapping[str, JobResult], fatal: bool) -> None:
    """Warn once for each controller and reason."""
    problems: dict[tuple[str, str], list[str]] = {}
    for job, values in places.items():
        if problem := done[job.name].problem:
            place = ", ".join(f"{name}={_cell(value)}" for name, value in values.items())
            problems.setdefault((job.label, problem), []).append(place or "every seed")
    for (label, problem), where in problems.items():
        others = len(set(where)) - 1
        message = f"{label} is left out at {where[0]}" + (f" and {others} more" if others else "")
        if fatal:
            raise InputError(f"no job could run; {message}: {problem}")
        warnings.warn(f"{message}: {problem}", stacklevel=2)
