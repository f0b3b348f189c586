"""Jobs on joblib's workers, each kept in a file as soon as it ends."""

import json
import os
import uuid
import warnings
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

from baselines.cache import fingerprint
from baselines.checks import Unsuited
from baselines.sweeping.inputs import JobInputs
from mixed_traffic_env import InputError
from mixed_traffic_env.support.checks import MissingExtra
from mixed_traffic_env.support.files import check_version, read_text, write_whole

FORMAT_VERSION = 1
MAX_BYTES = 500_000_000
Rows = list[dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Job:
    """One controller on one road and one block of seeds. Jobs may share their `inputs`.

    A worker calls `work(inputs, seeds, *settings)`, which returns rows that name their `seed`.
    """

    label: str
    inputs: JobInputs
    seeds: range
    work: Callable[..., Rows]
    settings: tuple[Any, ...]

    @cached_property
    def name(self) -> str:
        """A file name that changes with anything that decides the result."""
        key = self.inputs.key if self.inputs.reusable else self.inputs.identity
        return f"job-{fingerprint(key, self.seeds, self.settings)}.json"


class JobResult(NamedTuple):
    """A job's rows, or why it has none. A failure is not kept, so the next run tries again."""

    rows: Rows
    problem: str = ""
    failed: bool = False


def recall(path: Path, seeds: range) -> JobResult | None:
    """Return a finished job's outcome. A missing or damaged file only means running it again."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        data = json.loads(read_text(path, max_bytes=MAX_BYTES))
        whole = {row["seed"] for row in data["rows"]} == set(seeds)
        if check_version(path, data["format_version"], FORMAT_VERSION) and whole:
            return JobResult(data["rows"])
    return None


def finished(jobs: Collection[Job], folder: Path) -> dict[str, JobResult]:
    """Return the results that `folder` holds, by their jobs' names."""
    reasons = {job.label: job.inputs.key for job in jobs if not job.inputs.reusable}
    for label, reason in reasons.items():
        warnings.warn(f"{label}'s jobs cannot be resumed, since {reason}", stacklevel=2)
    return {job.name: kept for job in jobs if (kept := recall(folder / job.name, job.seeds))}


def complete(
    jobs: Iterable[Job],
    done: dict[str, JobResult],
    folder: Path | None,
    workers: int,
    progress: bool,
    apart: bool = False,
) -> None:
    """Run the jobs that `done` lacks, and add each result to it and to any `folder` as it comes.

    Args:
        apart: Keep the jobs out of this process even with one worker, as they may crash it.
    """
    distinct = {job.name: job for job in jobs}
    left = (job for name, job in distinct.items() if name not in done)
    calls = [delayed(partial(_attempt, job.name, job, os.getcwd()))() for job in left]
    # One job to a batch, in any order: a result never waits for another before it is saved.
    # New `initargs` make joblib start new workers, which have this process's modules and settings.
    options = {"initializer": str, "initargs": (uuid.uuid4(),)}
    if apart and effective_n_jobs(workers) == 1:
        workers, options = 2, options | {"pre_dispatch": "1"}
    parallel = Parallel(workers, return_as="generator_unordered", batch_size=1, **options)
    hidden = None if progress else True
    with (
        tqdm(total=len(distinct), initial=len(done), unit="job", disable=hidden) as bar,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", r"\d+ tasks ")  # joblib's, about jobs that Ctrl-C ends
        for name, result in parallel(calls) if calls else ():
            if folder and result.rows and distinct[name].inputs.reusable:
                data = {"format_version": FORMAT_VERSION, "rows": result.rows}
                write_whole(folder / name, json.dumps(data))
            done[name] = result
            bar.update()


def _attempt(name: str, job: Job, folder: str) -> tuple[str, JobResult]:
    """Do a job in any process, from the caller's working `folder` if this machine has it."""
    with suppress(OSError):
        os.chdir(folder)
    try:
        return name, JobResult(job.work(job.inputs, job.seeds, *job.settings))
    except InputError as error:
        return name, JobResult([], str(error), not isinstance(error, MissingExtra | Unsuited))
    except (Exception, SystemExit) as error:  # one user's controller must not end the others
        return name, JobResult([], f"it raised {type(error).__name__}: {error}", True)
