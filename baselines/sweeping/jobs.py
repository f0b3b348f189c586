"""One job of a sweep: what a worker does, and the file that keeps its result."""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NoReturn

from baselines.cache import Opaque, registered
from baselines.contest.evaluation import evaluate
from baselines.controllers import MissingExtra, Unsuited, resolve
from baselines.controllers.contestant import DEFAULT_TERMS, Terms
from baselines.sweeping.inputs import JobInputs, build_there, contestants_of, users_metrics
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.support.files import check_version, read_text, write_whole

FORMAT_VERSION = 1
MAX_BYTES = 500_000_000


def pack(spec: str, config: Config, terms: Terms = DEFAULT_TERMS) -> JobInputs:
    """Read what `spec` stands for now, and refuse a bad name or file."""
    try:
        make = resolve(spec, config, False, terms)
    except MissingExtra:  # a worker may have it; if not, the job says so
        make = partial(build_there, spec, config, terms)
    except Unsuited as error:
        make = partial(_refuse, str(error))
    return JobInputs(spec, config, terms, make, registered(config), users_metrics())


def _refuse(reason: str) -> NoReturn:
    raise Unsuited(reason)


@dataclass(frozen=True)
class Job:
    """One controller on one road and one block of episodes. Jobs may share their `inputs`."""

    spec: str
    config: Config
    seeds: range
    budget: int
    inputs: JobInputs | None = None

    @cached_property
    def content(self) -> JobInputs:
        """The controller and the road, as they were when first asked for."""
        return self.inputs or pack(self.spec, self.config)

    @property
    def reusable(self) -> bool:
        """Whether a later sweep can tell that nothing has changed."""
        return not isinstance(self.content.key, Opaque)

    @cached_property
    def name(self) -> str:
        """A file name that changes with anything that decides the result."""
        key = self.content.key if self.reusable else self.content.identity
        digest = hashlib.sha256(repr((key, self.seeds, self.budget)).encode()).hexdigest()
        return f"job-{digest[:24]}.json"

    def call(self) -> Callable[[], "JobResult"]:
        """Return what a worker runs."""
        return partial(work, self.name, self.content, self.seeds, self.budget, os.getcwd())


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


def work(name: str, inputs: JobInputs, seeds: range, budget: int, folder: str) -> JobResult:
    """Do a job in any process, from the caller's working `folder` if this machine has it."""
    with suppress(OSError):
        os.chdir(folder)
    inputs.install()
    try:
        contestants = contestants_of(inputs)
        label = contestants[0].label
        result = evaluate(label, contestants, inputs.config, seeds, budget, terms=inputs.terms)
    except InputError as error:
        return JobResult(name, [], str(error), not isinstance(error, MissingExtra | Unsuited))
    except (Exception, SystemExit) as error:  # one user's controller must not end the others
        return JobResult(name, [], f"it raised {type(error).__name__}: {error}", True)
    for index, row in enumerate(result.rows):
        row["gamma"] = result.claim.gamma if result.claim else None
        if result.worst:
            row["worst_gain"] = result.worst[index // len(seeds)].gain
    return JobResult(name, result.rows)
