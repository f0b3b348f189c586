"""The record of a comparison: what was asked, with which versions, and what came out."""

import json
import math
import platform
import re
from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, Field, NonNegativeInt, ValidationError

from baselines.contest import rules
from baselines.contest.comparison import Comparison
from baselines.contest.entries import Entry, checked_budget, entries_of
from baselines.contest.tables import RELATIVE, TIMES
from baselines.controllers import runs_code
from baselines.controllers.contestant import DEFAULT_TERMS, Terms
from baselines.episodes import MAX_EPISODES, evaluation_seeds
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.episodes.metrics import METRICS
from mixed_traffic_env.episodes.simulators import simulator_named
from mixed_traffic_env.support.files import PathLike, check_version, read_text

FORMAT_VERSION = 2  # in version 1, an SUV at rest burned more than its idling rate
MAX_BYTES = 500_000_000
TOLERANCE = 1e-6  # relative; another CPU may round sums differently
# A solver stops where its rounding leads it. Between two CPUs' kernels, that has moved the figures
# of hinf by up to 3e-5, of hinf-trip by 2.5e-4 and a guarded law's jerk by 1.3e-3.
DESIGN_TOLERANCE = 5e-3
PACKAGES = "mixed-traffic numpy scipy numba gymnasium cvxpy osqp stable-baselines3 torch libsumo"
FUNCTIONS = ("observation", "reward")  # a record names these, and holds no code
# On trips, records without `metrics` counted the start in these.
RIDE = ("rms_jerk_mps3", "min_ttc_s", "cav_max_brake_mps2", "cav_rms_jerk_mps3", "cav_min_ttc_s")
IN_A_PAGE = re.compile(r'<script type="application/json" id="record">(.*?)</script>', re.DOTALL)

Figures = dict[str, float | None]


class Request(NamedTuple):
    """Everything that decides a comparison's numbers."""

    config: Config
    entries: list[Entry]
    seeds: list[int]
    budget: int
    terms: Terms = DEFAULT_TERMS
    layers: Sequence[Any] = ()  # the wrappers of the env that was given

    @classmethod
    def of(
        cls,
        config: Config,
        controllers: Any = None,
        episodes: int | None = None,
        seed: int = 0,
        budget: int = rules.DEFAULT_BUDGET,
        terms: Terms = DEFAULT_TERMS,
    ) -> "Request":
        """Return the request for `compare`'s arguments, with the defaults that suit the road."""
        if episodes is None and not simulator_named(terms.simulator).batches:
            episodes = 1
        seeds = evaluation_seeds(config, episodes, seed)
        budget = rules.budget_for(config, terms, budget)
        if controllers is None:
            controllers = rules.default_controllers(config, terms)
        return cls(config, entries_of(controllers), seeds, budget, terms)


class _Options(BaseModel, extra="forbid"):
    max_gap: float | None = None
    gap_curve: list[float] = []
    guard_gamma: float | None = None
    simulator: str = "engine"


class _Controller(BaseModel):
    label: str = Field(min_length=1)
    spec: str | None
    figures: Figures = Field(min_length=1)


class StoredComparison(BaseModel):
    """The parts of `record.json` that a rerun reads."""

    format_version: int
    config: dict[str, Any]
    seeds: list[NonNegativeInt] = Field(min_length=1, max_length=MAX_EPISODES)
    budget: int
    options: _Options = _Options()
    versions: dict[str, str]
    platform: str = ""
    metrics: dict[str, dict[str, Any]] | None = None  # the users' own; older records lack this
    controllers: list[_Controller] = Field(min_length=1)

    def request(self, controllers: Any = None, **functions: Any) -> Request:
        """Return the recorded request; `controllers` and `FUNCTIONS` stand in for the recorded."""
        for key in FUNCTIONS:
            if ":" in str(name := self.config.get(key)) and key not in functions:
                raise InputError(
                    f"the record's {key} runs code of its own; "
                    f"if you trust it, name it again: --set {f'{key}={name}'!r}"
                )
        entries = self._entries() if controllers is None else entries_of(controllers)
        config = Config.from_dict(self.config | functions)
        terms = rules.terms_of(**self.options.model_dump())
        return Request(config, entries, self.seeds, checked_budget(self.budget), terms)

    def _entries(self) -> list[Entry]:
        """A record is data from anyone, so it may not choose code to import or to unpickle."""
        for controller in self.controllers:
            if controller.spec is None or runs_code(controller.spec):
                names = ",".join(known.spec or "<object>" for known in self.controllers)
                raise InputError(
                    f"the record's controller {controller.label!r} runs code of its own; "
                    f"if you trust it, name the controllers again: --controllers {names!r}"
                )
        return [Entry(controller.spec, controller.label) for controller in self.controllers]

    def check(self, comparison: Comparison) -> tuple[bool, str]:
        """Return whether `comparison` has the recorded numbers, and sentences that say so."""
        unchecked = self._unchecked(comparison.config)
        departures = [
            sentence
            for controller in self.controllers
            if (sentence := _departure(controller, comparison, unchecked))
        ]
        if departures:
            now = versions() | {"platform": _platform()}
            then = self.versions | {"platform": self.platform}
            changes = [
                f"{k} {v} is now {now.get(k, 'absent')}" for k, v in then.items() if v != now.get(k)
            ]
            if self._has_older_suv(comparison.config):  # controllers are tuned on its fuel
                changes.append("the SUV now idles at rest")
            also = f" These have changed too, and may be the cause: {'; '.join(changes)}."
            said = f"The numbers differ from the record: {'; '.join(departures)}."
            return False, said + also if changes else said
        said = (
            f"The numbers are the recorded ones, to {TOLERANCE:g} of each, or {DESIGN_TOLERANCE:g} "
            "for a controller that is learned, tuned or trained."
        )
        for reason in dict.fromkeys(unchecked.values()):
            names = ", ".join(name for name in unchecked if unchecked[name] == reason)
            said += f" Not checked, as {reason}: {names}."
        return True, said

    def _unchecked(self, config: Config) -> dict[str, str]:
        """Return the recorded figures that cannot be compared, each with the reason."""
        recorded = [name for controller in self.controllers for name in controller.figures]
        corrected = [*RIDE] if self.metrics is None and config.follows_head else []
        energies = [name for name in recorded if name.startswith("energy")]
        if self.metrics is None and ENERGY_MODELS[config.energy].kinetic:
            corrected += energies
        if self._has_older_suv(config):
            corrected += [*energies, "fuel_ml"]
            corrected += ["return"] if config.reward == "energy" else []
        unchecked = {name: "defined otherwise then" for name in corrected if name in recorded}
        absent = [name for name in self.metrics or () if name not in METRICS]
        return unchecked | dict.fromkeys(absent, "not registered now")

    def _has_older_suv(self, config: Config) -> bool:
        return self.format_version == 1 and config.energy == "suv"


def _departure(recorded: _Controller, comparison: Comparison, unchecked: Container[str]) -> str:
    """Name the controller's first figure that is not the recorded one, if there is one."""
    turn = next((turn for turn in comparison.turns if turn.label == recorded.label), None)
    if turn is None:
        return f"{recorded.label} did not run"
    designed = turn.claim or turn.contestants[0].cost.seconds > 0
    tolerance, now = DESIGN_TOLERANCE if designed else TOLERANCE, figures(comparison, turn.label)
    for name, then in recorded.figures.items():
        whole = 1 if name.endswith("_share") else 0  # a share moves by whole steps, however small
        if name not in unchecked and not _same(then, now.get(name), tolerance, whole):
            return f"{turn.label}'s {name} was {then}, is {now.get(name)}"
    return ""


def _same(then: float | None, now: float | None, tolerance: float, scale: float) -> bool:
    if then is None or now is None:
        return then is now
    return math.isclose(then, now, rel_tol=tolerance, abs_tol=max(tolerance * scale, 1e-12))


def _platform() -> str:
    return f"{platform.system()} {platform.machine()}"


def versions() -> dict[str, str]:
    """Return the versions of Python and of the installed packages that numbers depend on."""
    found = {"python": platform.python_version()}
    for name in PACKAGES.split():
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def figures(comparison: Comparison, label: str) -> Figures:
    """Return a controller's summary without its timings, with None for NaN and infinity."""
    row = dict(comparison.summary.drop(columns=[*TIMES, *RELATIVE], errors="ignore").loc[label])
    for point in comparison.gap_curve.itertuples():
        if point.controller == label:
            row[f"energy_per_km at {point.max_gap:g} m"] = point.energy_per_km
    return {name: float(value) if math.isfinite(value) else None for name, value in row.items()}


def as_data(request: Request, comparison: Comparison) -> dict[str, Any]:
    """Return the content of `record.json`."""
    return {
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "platform": _platform(),
        "metrics": {
            name: {"title": m.title, "unit": m.unit, "better": m.better, "merge": m.merge}
            for name, m in METRICS.items()
            if name not in METRICS.built_in
        },
        "budget": request.budget,
        "options": asdict(request.terms),
        "controllers": [
            {
                "label": turn.label,
                "spec": entry.text,
                "training_seeds": [contestant.training_seed for contestant in turn.contestants],
                "settings": json.loads(json.dumps(dict(first.settings), default=str)),
                "cost": asdict(first.cost),
                "figures": figures(comparison, turn.label),
            }
            for entry, turn in zip(request.entries, comparison.turns, strict=True)
            for first in turn.contestants[:1]
        ],
        "left_out": comparison.left_out,
        "seeds": request.seeds,
        "config": request.config.to_dict(),
    }


def read(path: PathLike) -> StoredComparison:
    """Read `record.json`, the folder that holds it, or the copy inside `report.html`."""
    if Path(path).expanduser().is_dir():
        path = Path(path, "record.json")
    text = read_text(path, max_bytes=MAX_BYTES)
    remedy = "give the record.json that mixed-traffic compare wrote"
    embedded = IN_A_PAGE.search(text) if text.lstrip().startswith("<") else None
    try:
        data = json.loads(embedded[1] if embedded else text)
        found = data["format_version"]
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        broken = isinstance(error, json.JSONDecodeError) and error.pos > 0
        cause = f" (broken JSON: {error})" if broken else ""
        raise InputError(f"{path} holds no record of a comparison{cause}; {remedy}") from None
    check_version(path, found, FORMAT_VERSION)
    try:
        return StoredComparison.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"{path} is no record ({place}: {first['msg']}); {remedy}") from None
