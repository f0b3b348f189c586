"""`corridor`: controllers on a road with inflow, in parallel, resumable."""

import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pandas as pd

from baselines.aims.practice import FIRST_EVALUATION_SEED
from baselines.contest.entries import entries_of, road_of
from baselines.corridors import page
from baselines.corridors.arms import Arm, line_up
from baselines.corridors.results import Race, named
from baselines.sweeping.jobs import Job, JobResult, Rows, complete, finished
from mixed_traffic_env import InputError
from mixed_traffic_env.sumo.corridors import corridor_of
from mixed_traffic_env.sumo.traffic import CRASHED, import_libsumo
from mixed_traffic_env.support.checks import number, whole_number
from mixed_traffic_env.support.files import PathLike, check_writable
from mixed_traffic_env.support.folders import locked
from mixed_traffic_env.support.words import counted

MAX_RUNS = 10_000


def corridor(
    road: Any,
    *,
    controllers: Any = None,
    cav_share: float | Iterable[float] = 0.2,
    seeds: int = 10,
    out: PathLike | None = None,
    setup: Any = "i24-measured",
    inflow: float | None = None,
    duration: float | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> Race:
    """Race controllers on a corridor in SUMO, against humans and against a control arm.

    Args:
        road: "bottleneck", "ramp", or the path of a `.sumocfg`.
        controllers: `merge-rule`, `ppo`, the path of a network that was trained on a corridor, or
            a plain function of `corridor_env`'s observation. Whatever else `compare` takes drives
            as a cruise control, if it needs only its radar. A dictionary also labels them.
        cav_share: The chance that a car is a CAV, or several.
        seeds: How many runs each controller has at each share.
        out: The folder for the tables, the page and the finished runs, which are not run again.
        setup: The set-up that gives the cruise controls' car, and the energy model.
        inflow: Cars an hour, in place of those of `bottleneck` or `ramp`.
        duration: The seconds for which their cars arrive, or after which a `.sumocfg` ends.
        jobs: How many processes; -1 for one on each core. Dask serves as it does for `sweep`.
    """
    place, shares = corridor_of(road, inflow, duration), _shares(cav_share)
    jobs = jobs if jobs == -1 else whole_number("jobs", jobs, 1, 100_000)
    first, seeds = FIRST_EVALUATION_SEED, whole_number("seeds", seeds, 1, MAX_RUNS)
    for name in page.FILES if out is not None else ():
        check_writable(Path(out, name))  # type: ignore[arg-type]
    import_libsumo()
    entries = entries_of(place.line_up if controllers is None else controllers)
    arms, notes = line_up(place, entries, shares, road_of(setup))
    if seeds * len(arms) > MAX_RUNS:
        raise InputError(f"the race has over {MAX_RUNS:,} runs; give fewer seeds or shares")
    for note in notes:
        warnings.warn(note, stacklevel=2)
    runs = {arm.job(seed): arm for seed in range(first, first + seeds) for arm in arms}
    with nullcontext() if out is None else locked(Path(out, "jobs")) as folder:
        done = finished(runs, folder) if folder else {}
        try:
            complete(runs, done, folder, jobs, progress, apart=True)
        except BrokenExecutor:
            raise InputError(
                f"{CRASHED.format(place.name)}. Or else memory ran out. Any finished runs are kept"
            ) from None
        finally:
            if (race := _race(arms, runs, done, notes)) and out is not None:
                page.write(race, out)
    if race is None:
        raise InputError(done[next(iter(runs)).name].problem)
    return race


def _shares(given: Any) -> list[float]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    shares = sorted({number("cav_share", x, 0, 1) for x in (given if several else [given])})
    if not any(shares):
        raise InputError("cav_share leaves no CAV; give a share above 0, such as 0.2")
    return [share for share in shares if share]  # the humans always run


def _race(
    arms: list[Arm], runs: Mapping[Job, Arm], done: Mapping[str, JobResult], notes: list[str]
) -> Race | None:
    """Return the runs that have finished, if any has, with a note on each kind that has not."""
    rows: Rows = []
    missing: dict[str, list[str]] = {}
    for job, arm in runs.items():
        result = done.get(job.name, JobResult([], "the race was stopped"))
        rows += [{"controller": arm.label, "cav_share": arm.share} | row for row in result.rows]
        if result.problem:
            missing.setdefault(result.problem, []).append(named(arm.label, arm.share))
    gaps = [
        f"{counted(len(names), 'run')} of {', '.join(dict.fromkeys(names))} did not finish: {why}."
        for why, names in missing.items()
    ]
    fields = [row.pop("field") for row in rows]
    return Race(arms, pd.DataFrame(rows), fields, notes + gaps, bool(gaps)) if rows else None
