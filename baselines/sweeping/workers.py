"""Jobs on joblib's workers, each kept in a folder as soon as it ends."""

import uuid
import warnings
from collections.abc import Iterable
from pathlib import Path

from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

from baselines.sweeping.jobs import Job, JobResult, recall


def finished(jobs: Iterable[tuple[str, Job]], folder: Path) -> dict[str, JobResult]:
    """Return the results that `folder` holds, by name. Each job comes with its label."""
    jobs = list(jobs)
    for label, reason in {
        label: job.content.key for label, job in jobs if not job.reusable
    }.items():
        warnings.warn(f"{label}'s jobs cannot be resumed, since {reason}", stacklevel=2)
    return {job.name: kept for _, job in jobs if (kept := recall(job, folder))}


def complete(
    jobs: Iterable[Job],
    done: dict[str, JobResult],
    folder: Path,
    workers: int,
    progress: bool,
    apart: bool = False,
) -> None:
    """Run the jobs that `done` lacks, and add each result to it and to `folder` as it comes.

    Args:
        apart: Keep the jobs out of this process even with one worker, as they may crash it.
    """
    distinct = {job.name: job for job in jobs}
    calls = [delayed(job.call())() for name, job in distinct.items() if name not in done]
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
        for outcome in parallel(calls) if calls else ():
            if outcome.rows and distinct[outcome.name].reusable:
                outcome.save(folder)
            done[outcome.name] = outcome
            bar.update()
