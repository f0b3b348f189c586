"""The arms of a race: who drives the CAVs, on which corridor, and against whom."""

import faulthandler
import hashlib
import math
import os
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property, partial
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

from baselines.contest.entries import Entry, unused
from baselines.controllers import CONTROLLERS, Contestant, resolve
from baselines.controllers.contestant import DEFAULT_TERMS
from baselines.corridors.policies import KIND, CorridorNetwork, drive, for_each_cav, merge_rule
from baselines.corridors.training import SHIPPED, default_folder, described
from baselines.rl.archive import kind_of
from baselines.rl.folder import network_paths
from baselines.sweeping.inputs import JobInputs, contestants_of
from baselines.sweeping.jobs import Job, JobResult
from mixed_traffic_env import Config, InputError, Onboard
from mixed_traffic_env.command_line import MODULE_OBJECT, imported
from mixed_traffic_env.sumo import Fleet
from mixed_traffic_env.sumo.corridors import CORRIDORS, CorridorRoad
from mixed_traffic_env.sumo.meter import Meter
from mixed_traffic_env.sumo.traffic import CAV_TYPE, running

HUMAN, CONTROL, MERGE_RULE, PPO = "human", "no-controller", "merge-rule", "ppo"
_ONE_AT_A_TIME = threading.Lock()  # libsumo holds one run, and a Dask worker may have threads


class Arm(NamedTuple):
    """One row of the summary.

    Attributes:
        inputs: Makes the policies, one for each training seed.
        onboard: Whether they drive in a `Fleet`. Otherwise they read the corridor's observation.
        against: The label and the share of each arm that it is compared with.
    """

    label: str
    share: float
    corridor: CorridorRoad
    inputs: JobInputs
    onboard: bool = False
    against: tuple[tuple[str, float], ...] = ()


def line_up(
    corridor: CorridorRoad, entries: Sequence[Entry], shares: Sequence[float], config: Config
) -> tuple[list[Arm], list[str]]:
    """Return the arms, with the humans and the control arms first, and what to say of them."""
    entered = []
    notes: list[str] = []
    for entry in (entry for entry in entries if entry.text not in (HUMAN, CONTROL)):
        policies = _agent_policies(entry, corridor, shares, notes)
        if policies:
            make: Any = partial(list, [Contestant(entry.title, policy) for policy in policies])
        else:
            make = resolve(entry.spec, config, True)
            try:
                Onboard(make()[0].policy, config)  # any tuning is done now, and only once
            except InputError as error:
                raise InputError(f"{entry.title} cannot drive on a corridor: {error}") from None
        entered.append((entry.title, _inputs(entry.title, config, make), not policies))

    # A benchmark keeps its own step and cars for the agents. Any other corridor changes for all.
    fleet = corridor.for_cars(config.dt)
    native = fleet if corridor.retyped and any(onboard for *_, onboard in entered) else corridor
    scenes = [fleet if onboard else native for *_, onboard in entered] or [native]
    if fleet in scenes and (fleet.step, fleet.ballistic) != (corridor.step, corridor.ballistic):
        notes.append(
            f"The cruise controls need SUMO's ballistic update and a step of {fleet.step:g} s, so "
            f"they and their references run with these. The corridor's step is {corridor.step:g} s."
        )
    arms: list[Arm] = []
    nobody = _inputs(HUMAN, config, partial(list, [Contestant(HUMAN, None)]))
    for scene in sorted(set(scenes), key=lambda scene: scene != native):
        suffix = f"-{scene.step:g}s" if arms else ""
        humans = ((HUMAN + suffix, 0.0),)
        arms.append(Arm(*humans[0], scene, nobody))
        if scene.retyped:  # or else the humans are the same cars
            arms += [Arm(CONTROL + suffix, share, scene, nobody, False, humans) for share in shares]
        for title, inputs, onboard in compress(entered, (one == scene for one in scenes)):
            label = unused(title, (arm.label for arm in arms))
            for share in shares:
                control = ((CONTROL + suffix, share),) * scene.retyped
                arms.append(Arm(label, share, scene, inputs, onboard, humans + control))
    return arms, notes


def _inputs(spec: str, config: Config, make: Callable[[], list[Contestant]]) -> JobInputs:
    return JobInputs(spec, config, DEFAULT_TERMS, make, {}, {})


def _agent_policies(
    entry: Entry, corridor: CorridorRoad, shares: Sequence[float], notes: list[str]
) -> list[Any]:
    """Return the policies of an entry that reads the corridor's observation, and else none."""
    thing, text = entry.spec, entry.text or ""
    path = Path(text).expanduser()
    if text == MERGE_RULE:
        return [merge_rule]
    if text == PPO:
        shipped = network_paths(SHIPPED / corridor.name) if corridor.name in CORRIDORS else []
        own = map(CorridorNetwork.load, network_paths(default_folder(corridor)))
        networks = [n for n in own if n.record.finished] or list(map(CorridorNetwork.load, shipped))
        if not networks:
            raise InputError(
                f"ppo is not trained for this corridor; run: mixed-traffic train ppo --corridor "
                f"{corridor.name}"
            )
    elif text and text not in CONTROLLERS and os.path.exists(path):
        paths = network_paths(path) if path.is_dir() else [path]
        networks = [CorridorNetwork.load(one) for one in paths if kind_of(one) == KIND]
    else:
        if MODULE_OBJECT.fullmatch(text) and not text.startswith("sb3:"):
            thing = imported(text, f"controller {text!r}")
        elif text not in CONTROLLERS and (meant := get_close_matches(text, [MERGE_RULE, CONTROL])):
            raise InputError(f"controller {text!r} is no name or file; did you mean {meant[0]!r}?")
        plain = callable(thing) and not hasattr(thing, "predict")
        return [partial(for_each_cav, thing)] if plain else []
    here = [described(corridor) | {"cav_share": share} for share in shares]
    for trained in (network.record.road for network in networks[:1]):
        if changed := sorted({key for one in here for key in one if one[key] != trained.get(key)}):
            notes.append(f"{entry.title} runs outside its training, in: {', '.join(changed)}.")
    return networks


@dataclass(frozen=True)
class CorridorJob(Job):
    """One arm on one seed."""

    arm: Arm = field(kw_only=True)

    @cached_property
    def name(self) -> str:
        """A file name that changes with anything that decides the result."""
        corridor = vars(self.arm.corridor) | {"demand": None}
        words = super().name, corridor, self.arm.share, self.arm.onboard
        return f"job-{hashlib.sha256(repr(words).encode()).hexdigest()[:24]}.json"

    def call(self) -> Callable[[], JobResult]:
        """Return what a worker runs."""
        return partial(_work, self.name, self.arm, self.seeds[0])


def _work(name: str, arm: Arm, seed: int) -> JobResult:
    faulthandler.disable()  # the race reports a crash of SUMO itself
    try:
        with _ONE_AT_A_TIME:
            return JobResult(name, [run_arm(arm, seed)])
    except InputError as error:
        return JobResult(name, [], str(error), True)
    except (Exception, SystemExit) as error:  # one user's controller must not end the others
        return JobResult(name, [], f"it raised {type(error).__name__}: {error}", True)


def run_arm(arm: Arm, seed: int) -> dict[str, Any]:
    """Return the figures and the speed field of one run. The training seeds take turns."""
    contestants, config = contestants_of(arm.inputs), arm.inputs.config
    policy, fleet = contestants[seed % len(contestants)].policy, None
    with running(arm.corridor, arm.share, seed) as traffic, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?i).*fleet")  # the findings say as much
        meter = Meter(traffic)
        if arm.onboard:
            fleet = Fleet(traffic.sumo, policy, config, CAV_TYPE, seed=seed)
        elif policy:
            drive(traffic, policy)
        while not traffic.over:
            if fleet:
                fleet.step()
            traffic.step()
        return {
            "seed": seed,
            **meter.figures(config.energy),
            "covered_share": fleet.coverage if fleet else 0.0,
            "overruled_share": fleet.overruled if fleet else math.nan,
            "field": meter.field(),
        }
