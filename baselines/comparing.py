"""The contest: build each controller, run all on the same episodes, and write the results."""

import os
import traceback
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from baselines.adversary.search import MOTIONS, WorstCase, search
from baselines.contest import rules
from baselines.contest.comparison import Comparison, Interrupted
from baselines.contest.entries import Entry, layers_behind, road_of, unused
from baselines.contest.evaluation import Row, Turn, evaluate
from baselines.contest.record import Request
from baselines.controllers import (
    CONTROLLERS,
    Maker,
    MissingExtra,
    Unsuited,
    describe,
    guarded,
    resolve,
    takes_cap,
)
from baselines.controllers.outside import as_trained
from baselines.episodes import legible
from baselines.report import outputs
from mixed_traffic_env import InputError
from mixed_traffic_env.episodes.controllers import with_view_of
from mixed_traffic_env.support.files import PathLike

BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def compare(
    setup: Any = None,
    *,
    controllers: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    safety_filter: bool = True,
    budget: int = rules.DEFAULT_BUDGET,
    max_gap: float | None = None,
    gap_curve: Iterable[float] = (),
    guard_gamma: float | None = None,
    simulator: str = "engine",
    out: PathLike | None = None,
    progress: bool = True,
    **overrides: Any,
) -> Comparison:
    """Run controllers on identical seeded episodes, and search for each one's worst case.

    A controller that cannot run is left out with a warning, and the rest run. If one raised an
    exception of its own, that is raised again at the end. It carries the others' results as
    `.comparison`, and so does the `KeyboardInterrupt` of Ctrl-C; `out` is written either way.

    Args:
        setup: A set-up's name or file, a `Config`, an env, or None for the paper's case. Your own
            controllers see what that env shows, through wrappers such as `VecNormalize`.
        controllers: Names, `module:object` strings, paths of saved policies, `sb3:PATH`, anything
            that `rollout` takes, or a function from the `Config` to such a
            controller. A dictionary also labels them, and a text that ends in
            `+guard` gets a guard. The default suits the road.
        episodes: How many; by default 32, fewer on `i24`, and 1 where nothing is random.
        seed: Which block of evaluation episodes to run. No two blocks share an episode.
        safety_filter: Whether the automated controllers have the filter, whatever `setup` says.
        budget: The head motions that the worst-case search tries on each policy; 0 for none,
            which is the default on `i24` and in SUMO.
        max_gap: On trips, the largest gap in m that any CAV may leave. Controllers are designed
            or tuned for it, and one that passes it wins nothing.
        gap_curve: More such caps, at each of which those controllers are made and run again.
        guard_gamma: The gain that each guard certifies; by default 1.25 times the optimum.
        simulator: "engine", "sumo" or "sumo-two-lanes".
        out: A folder for the report, the tables, the record and the worst motions.
        progress: Whether to draw bars on standard error.
        overrides: Fields of `Config`, such as `head="brake"` or `energy="suv"`.

    Returns:
        The results, as data frames. Printing them shows the main tables.

    Example:
        >>> comparison = compare(controllers="human,hinf", episodes=4, budget=0)
        >>> comparison.summary["return"].idxmax()
        'hinf'
    """
    terms = rules.terms_of(max_gap, gap_curve, guard_gamma, simulator)
    config = road_of(setup, **overrides, safety_filter=safety_filter)
    request = Request.of(config, controllers, episodes, seed, budget, terms)
    request = request._replace(layers=layers_behind(setup))
    return run(request, out, progress, raising=True)


def worst_case(setup: Any, policy: Any, *, budget: int = MOTIONS, **overrides: Any) -> WorstCase:
    """Search for the bounded head motion that gives `policy` its largest gain.

    Args:
        setup: As for `compare`. The safety filter is on only if the road has it on.
        policy: Any controller that `rollout` takes, or None for human drivers.
        budget: How many motions to try.
        overrides: Fields of `Config`.

    Returns:
        The worst motion, its gain, and the road on which `rollout` gives that gain again.
    """
    config = road_of(setup, **overrides)
    if policy is not None:
        policy = as_trained("policy", policy, config, layers_behind(setup))
    worst = search(config.plain(), policy, budget)
    return replace(worst, config=with_view_of(config, worst.config))


def run(
    request: Request, out: PathLike | None, progress: bool, raising: bool = False
) -> Comparison:
    """Carry out a request. Whatever stops it, the controllers that have finished are written.

    With `raising`, the first exception of a controller's own is raised again at the end.
    """
    rules.check_terms(request.config, request.entries, request.terms)
    rules.check_size(request.config, request.entries, request.budget)
    if out is not None:
        outputs.check(out)
    under_way = _Run(request, progress)
    comparison = under_way.comparison
    waiting = [(entry, make) for entry in request.entries if (make := under_way.admit(entry))]
    finished: list[Entry] = []
    try:
        while waiting:
            entry, make = waiting[0]
            if label := under_way.take_turn(entry, make):
                finished.append(Entry(entry.spec, label))
            waiting.pop(0)
    except KeyboardInterrupt:
        raise (Interrupted(comparison) if finished else KeyboardInterrupt) from None
    finally:
        reason = "the run was stopped before its turn ended"
        comparison.left_out |= {entry.title: reason for entry, _ in waiting}
        del comparison.turns[len(finished) :]
        if finished and out is not None:
            outputs.write(comparison, request._replace(entries=finished), out)
    if raising and under_way.errors:
        under_way.errors[0].comparison = comparison  # type: ignore[attr-defined]
        raise under_way.errors[0]
    if not finished:
        raise InputError(f"no controller could run: {next(iter(comparison.left_out.values()))}")
    return comparison


class _Run:
    """A comparison under way."""

    def __init__(self, request: Request, progress: bool) -> None:
        self.request, self.progress = request, progress
        self.comparison = Comparison(request.config, request.seeds, terms=request.terms)
        self.errors: list[BaseException] = []

    def admit(self, entry: Entry) -> Maker | None:
        """Refuse a bad name or file before any long work, and leave out what cannot run here."""
        config, terms, layers = self.request.config, self.request.terms, self.request.layers
        try:
            return resolve(entry.spec, config, self.progress, terms, layers)
        except InputError as error:
            name = (entry.text or "").removesuffix(guarded.SUFFIX)
            is_known = name in CONTROLLERS or os.path.isdir(os.path.expanduser(name))
            if not (is_known or isinstance(error, MissingExtra | Unsuited)):
                raise
            self._leave_out(entry, error)
            return None

    def take_turn(self, entry: Entry, make: Maker) -> str | None:
        """Add one controller's result, and return its label."""
        try:
            turn = self._turn(entry, make)
        except (Exception, SystemExit) as error:
            self._leave_out(entry, error)
            return None
        self.comparison.turns.append(turn)
        return turn.label

    def _turn(self, entry: Entry, make: Maker) -> Turn:
        config, _, seeds, budget, terms, _ = self.request
        contestants, shown = make(), self.comparison.shown_seed
        taken = (done.label for done in self.comparison.turns)
        label = unused(legible(entry.label or contestants[0].label), taken)
        caps = terms.gap_curve if takes_cap(entry.spec, config) else ()
        total = len(contestants) * (len(seeds) + budget) + len(caps) + 1e-6  # shares are rounded
        hidden = None if self.progress else True
        with tqdm(total=total, desc=label, bar_format=BAR, leave=False, disable=hidden) as bar:
            turn = evaluate(label, contestants, config, seeds, budget, bar.update, shown, terms)
            if budget:
                turn = replace(turn, front=guarded.front(contestants, config.plain(), seeds))
            for cap in caps:
                same = cap == self.comparison.cap
                turn.by_cap[cap] = turn.rows if same else self._at_cap(entry, cap)
                bar.update()
        return replace(turn, about=describe(entry.text or ""))

    def _at_cap(self, entry: Entry, cap: float) -> list[Row]:
        """Return the rows of a controller that is made for another cap; none if it cannot be."""
        config, terms = self.request.config, replace(self.request.terms, max_gap=cap)
        try:
            contestants = resolve(entry.spec, config, self.progress, terms)()
        except InputError as error:
            warnings.warn(f"{entry.title} has no point at {cap:g} m: {error}", stacklevel=2)
            return []
        return evaluate(entry.title, contestants, config, self.request.seeds, 0, terms=terms).rows

    def _leave_out(self, entry: Entry, error: BaseException) -> None:
        self.comparison.failed |= not isinstance(error, MissingExtra | Unsuited)
        if isinstance(error, InputError):
            reason = str(error)
        elif isinstance(error, MemoryError):
            reason = "memory ran out; use fewer vehicles, or a larger dt"
        else:
            reason = _in_one_line(error)
            self.errors.append(error)
        left_out, reason = self.comparison.left_out, legible(reason)
        if left_out.get(entry.title.removesuffix(guarded.SUFFIX)) != reason:  # or it has been said
            warnings.warn(f"{entry.title} is left out: {reason}", stacklevel=2)
        left_out[entry.title] = reason


def _in_one_line(error: BaseException) -> str:
    """Say what a controller raised, and where in the user's own code if it came through there."""
    frames = traceback.extract_tb(error.__traceback__)
    libraries = {"site-packages", "baselines", "hinf_pi", "mixed_traffic_env"}
    own = [frame for frame in frames if not libraries & set(Path(frame.filename).parts)]
    frame = (own or frames)[-1]
    what = " ".join("".join(traceback.format_exception_only(error)).split())
    place = f"{Path(frame.filename).name}, line {frame.lineno}"
    return f"it raised {what} ({place}); fix that, or call baselines.compare for the traceback"
