"""The arms of a race: who drives the CAVs, on which corridor, and against whom."""

import faulthandler
import math
import os
import threading
import warnings
from collections.abc import Sequence
from difflib import get_close_matches
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

from baselines.contest.entries import Entry, unused
from baselines.controllers import CONTROLLERS, Contestant, resolve
from baselines.corridors.policies import (
    KIND,
    by_network,
    drive,
    for_each_cav,
    merge_rule,
    read_network,
)
from baselines.corridors.training import SHIPPED, default_folder, described
from baselines.rl.archive import kind_of
from baselines.rl.folder import network_paths, run_files
from baselines.sweeping.inputs import JobInputs, contestants_of
from baselines.sweeping.jobs import Job, Rows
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

    def job(self, seed: int) -> Job:
        """Return its run on one seed."""
        settings = self.corridor, self.share, self.onboard
        return Job(self.label, self.inputs, range(seed, seed + 1), run_arm, settings)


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
        entered.append((entry.title, JobInputs(entry.title, config, make), not policies))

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
    nobody = JobInputs(HUMAN, config, partial(list, [Contestant(HUMAN, None)]))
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
        own = map(read_network, network_paths(default_folder(corridor)))
        networks = [n for n in own if n.record.finished] or list(map(read_network, shipped))
        if not networks:
            raise InputError(
                f"ppo is not trained for this corridor; run: mixed-traffic train ppo --corridor "
                f"{corridor.name}"
            )
    elif text and text not in CONTROLLERS and os.path.exists(path):
        networks = [read_network(one) for one in run_files(path) if kind_of(one) == KIND]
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
    return [partial(by_network, network.layers) for network in networks]


def run_arm(
    inputs: JobInputs, seeds: range, corridor: CorridorRoad, share: float, onboard: bool
) -> Rows:
    """Return the figures and the speed field of the one seed. The training seeds take turns."""
    faulthandler.disable()  # the race reports a crash of SUMO itself
    (seed,), contestants = seeds, contestants_of(inputs)
    policy, fleet = contestants[seed % len(contestants)].policy, None
    with _ONE_AT_A_TIME, running(corridor, share, seed) as traffic, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?i).*fleet")  # the findings say as much
        meter = Meter(traffic)
        if onboard:
            fleet = Fleet(traffic.sumo, policy, inputs.config, CAV_TYPE, seed=seed)
        elif policy:
            drive(traffic, policy)
        while not traffic.over:
            if fleet:
                fleet.step()
            traffic.step()
        row = {"seed": seed, **meter.figures(inputs.config.energy)}
        row["covered_share"] = fleet.coverage if fleet else 0.0
        row["overruled_share"] = fleet.overruled if fleet else math.nan
        return [row | {"field": meter.field()}]
