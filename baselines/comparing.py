"""The contest: build each controller, run all on the same episodes, and write the results."""

import warnings
from collections.abc import Callable
from typing import Any

from tqdm import tqdm

from baselines.adversary.search import BUDGET, WorstCase, search
from baselines.contest.comparison import Comparison, Interrupted
from baselines.contest.entries import Entry, checked_budget, entries_of, road_of, unused
from baselines.contest.evaluation import evaluate
from baselines.contest.record import Request
from baselines.controllers import CONTROLLERS, Contestant, MissingExtra, Unsuited, resolve
from baselines.controllers.tuning import Tunable
from baselines.groundwork.batches import evaluation_seeds
from baselines.report import outputs
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.support.files import PathLike

DEFAULT_CONTROLLERS = ("human", "lqr", "hinf", "ppo")
BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
Maker = Callable[[], list[Contestant]]


def compare(
    setup: Any = None,
    *,
    controllers: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    safety_filter: bool = True,
    budget: int = BUDGET,
    out: PathLike | None = None,
    progress: bool = True,
    **overrides: Any,
) -> Comparison:
    """Run controllers on identical seeded episodes, and search for each one's worst case.

    A controller that cannot run on this road is left out, with a warning. On Ctrl-C those that
    have finished are written to `out`, and the `KeyboardInterrupt` carries them as `.comparison`.

    Args:
        setup: A set-up's name or file, a `Config`, an env, or None for the paper's case.
        controllers: Names, `module:object` strings, paths of saved policies, objects with
            `predict` or functions of the `Config` that return one; a dictionary also labels them.
            By default human, lqr, hinf and ppo, and those that were published for this road.
        episodes: How many; by default 32, or 1 where the road has nothing random.
        seed: Which block of evaluation episodes to run. No two blocks share an episode.
        safety_filter: Whether the automated controllers have the filter, whatever `setup` says.
        budget: The head motions that the worst-case search tries on each policy; 0 for none.
        out: A folder for the report, the tables, the record and the worst motions.
        progress: Whether to draw bars on standard error.
        overrides: Fields of `Config`, such as `head="brake"`.
    """
    config = road_of(setup, **overrides, safety_filter=safety_filter)
    seeds = evaluation_seeds(config, episodes, seed)
    entries = entries_of(_default_controllers(config) if controllers is None else controllers)
    return run(Request(config, entries, seeds, checked_budget(budget)), out, progress)


def _default_controllers(config: Config) -> list[str]:
    tunable = {name: entry for name, entry in CONTROLLERS.items() if isinstance(entry, Tunable)}
    return [*DEFAULT_CONTROLLERS, *(name for name in tunable if tunable[name].is_at_home(config))]


def worst_case(setup: Any, policy: Any, *, budget: int = BUDGET, **overrides: Any) -> WorstCase:
    """Search for the bounded head motion that gives `policy` its largest gain.

    Args:
        setup: As for `compare`. The safety filter is on only if the road has it on.
        policy: An object with `predict`, or None for human drivers.
        budget: How many motions to try.
        overrides: Fields of `Config`.
    """
    return search(road_of(setup, **overrides), policy, budget)


def run(request: Request, out: PathLike | None, progress: bool) -> Comparison:
    """Carry out a request. Whatever stops it, the controllers that have finished are written."""
    if out is not None:
        outputs.check(out)
    comparison = Comparison(request.config, request.seeds)
    waiting = [
        (entry, make) for entry in request.entries if (make := _admit(entry, comparison, progress))
    ]
    finished: list[Entry] = []
    try:
        while waiting:
            entry, make = waiting[0]
            if label := _take_turn(entry, make, comparison, request.budget, progress):
                finished.append(Entry(entry.spec, label))
            waiting.pop(0)
    except KeyboardInterrupt:
        raise (Interrupted(comparison) if finished else KeyboardInterrupt) from None
    finally:
        reason = "the run was stopped before its turn ended"
        comparison.left_out |= {entry.title: reason for entry, _ in waiting}
        del comparison._results[len(finished) :]
        if finished and out is not None:
            outputs.write(comparison, request._replace(entries=finished), out)
    if not finished:
        raise InputError(f"no controller could run: {next(iter(comparison.left_out.values()))}")
    return comparison


def _admit(entry: Entry, comparison: Comparison, progress: bool) -> Maker | None:
    """Refuse a bad name or file before any long work, and leave out what cannot run here."""
    try:
        return resolve(entry.spec, comparison.config, progress)
    except (MissingExtra, Unsuited) as error:
        _leave_out(entry, comparison, error)
        return None


def _take_turn(
    entry: Entry, make: Maker, comparison: Comparison, budget: int, progress: bool
) -> str | None:
    """Add one controller's result, and return its label."""
    config, seeds, results = comparison.config, comparison.seeds, comparison._results
    try:
        contestants = make()
        label = unused(entry.label or contestants[0].label, (done.label for done in results))
        total = len(contestants) * (len(seeds) + budget) + 1e-6  # the shares are rounded floats
        hidden = None if progress else True
        with tqdm(total=total, desc=label, bar_format=BAR, leave=False, disable=hidden) as bar:
            shown = comparison._shown
            results.append(evaluate(label, contestants, config, seeds, budget, bar.update, shown))
    except InputError as error:
        comparison._failed |= not isinstance(error, MissingExtra | Unsuited)
        _leave_out(entry, comparison, error)
        return None
    return label


def _leave_out(entry: Entry, comparison: Comparison, error: InputError) -> None:
    comparison.left_out[entry.title] = str(error)
    warnings.warn(f"{entry.title} is left out: {error}", stacklevel=2)
