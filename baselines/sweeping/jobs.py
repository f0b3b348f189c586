"""One job of a sweep: what a worker needs, what it does, and the file that keeps its result."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from baselines.contest.evaluation import evaluate
from baselines.controllers import Contestant, MissingExtra, Unsuited, build
from baselines.groundwork.cache import cache_path
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.road.drivers import DRIVERS, DriverModel
from mixed_traffic_env.road.heads import HEADS, Scenario
from mixed_traffic_env.support.files import check_version, read_text, write_whole

FORMAT_VERSION = 1
MAX_BYTES = 500_000_000


@dataclass(frozen=True)
class Job:
    """One controller on one road and one block of episodes."""

    spec: str
    config: Config
    seeds: range
    budget: int

    @cached_property
    def stamp(self) -> tuple[tuple[int, int], ...]:
        """The size and age of a saved policy's files, so that a retrained one runs again."""
        path = Path(os.path.expanduser(self.spec))
        files = sorted(path.glob("*.npz")) if os.path.isdir(path) else [path]
        stats = [file.stat() for file in files if os.path.isfile(file)]
        return tuple((stat.st_size, stat.st_mtime_ns) for stat in stats)

    @cached_property
    def name(self) -> str:
        """A file name that changes with anything that decides the result."""
        more = (self.spec, self.stamp, self.seeds, self.budget)
        return cache_path("job", self.config, *more).name + ".json"


@dataclass(frozen=True)
class JobResult:
    """A job's rows, or why it has none. A failure is not kept, so the next run tries again."""

    name: str
    rows: list[dict[str, Any]]
    problem: str = ""
    failed: bool = False

    def save(self, folder: Path) -> None:
        """Keep the rows."""
        data = {"format_version": FORMAT_VERSION, "rows": self.rows}
        write_whole(folder / self.name, json.dumps(data))


def recall(job: Job, folder: Path) -> JobResult | None:
    """Return a finished job's outcome. A missing or damaged file only means running it again."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        data = json.loads(read_text(folder / job.name, max_bytes=MAX_BYTES))
        whole = {row["seed"] for row in data["rows"]} == set(job.seeds)
        if check_version(job.name, data["format_version"], FORMAT_VERSION) and whole:
            return JobResult(job.name, data["rows"])
    return None


def work(job: Job, driver: DriverModel, head: Scenario | None) -> JobResult:
    """Do a job, in any process: `driver` and `head` carry what the user has registered."""
    if driver.acceleration.__module__ != DriverModel.__module__:
        DRIVERS[job.config.driver] = driver
    if head is not None and head.seeded:
        HEADS[str(job.config.head)] = head
    try:
        contestants = _built(job.spec, job.config, cache_path("", job.config, job.stamp))
        result = evaluate(contestants[0].label, contestants, job.config, job.seeds, job.budget)
    except InputError as error:
        return JobResult(job.name, [], str(error), not isinstance(error, MissingExtra | Unsuited))
    for index, row in enumerate(result.rows):
        row["gamma"] = result.claim.gamma if result.claim else None
        if result.worst:
            row["worst_gain"] = result.worst[index // len(job.seeds)].gain
    return JobResult(job.name, result.rows)


@lru_cache(maxsize=64)
def _built(spec: str, config: Config, fingerprint: Path) -> list[Contestant]:
    """Learn a controller once for all the seeds that this process runs."""
    return build(spec, config, progress=False)
