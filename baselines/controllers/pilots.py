"""The pilots as contestants: trained for this road and cap, or shipped with the package."""

import math
from contextlib import suppress
from pathlib import Path

import hinf_pi
from baselines.aims.cap import checked_gap
from baselines.aims.ride import practice_road, road_for
from baselines.checks import Unsuited
from baselines.controllers.contestant import Contestant, Cost, Maker
from baselines.controllers.trained import OWN, caveats
from baselines.pilot.controller import LawController
from baselines.pilot.file import TrainedPilot
from baselines.pilot.training import default_folder
from baselines.rl.folder import network_paths, run_files
from mixed_traffic_env import Config, InputError

# Each folder NAME-CAP there is the --out of `mixed-traffic train NAME --max-gap CAP`, with
# --seeds 3 at 60 m. Those in `measured` are for --setup i24-measured, from random weights. The
# others are for --setup i24-car, and have the first law, which release 8313b5f trained.
SHIPPED = Path(__file__).parents[1] / "pilot" / "shipped"
_FOR_THE_CAR = SHIPPED, (40, 60, 120)  # the caps in m
SHIPPED_SETS = {
    "ideal": _FOR_THE_CAR,
    "car": _FOR_THE_CAR,
    "measured": (SHIPPED / "measured", (60,)),
}


def enter(
    name: str, config: Config, progress: bool, max_gap: float | None = None
) -> list[Contestant]:
    """Enter `pilot` or `pilot-connected`, once for each training seed."""
    return prepare(name, config, progress, max_gap)()


def prepare(name: str, config: Config, progress: bool, max_gap: float | None = None) -> Maker:
    """Read the pilots that are ready for `config`, and return what enters them."""
    cap, origin = checked_gap(max_gap, config), OWN
    cached = network_paths(default_folder(name, config, cap)) if config.road == "platoon" else []
    pilots = [pilot for pilot in map(TrainedPilot.load, cached) if pilot.finished]
    if not pilots:
        folder, caps = SHIPPED_SETS[config.study_record.networks]
        nearest = min(caps, key=lambda one: abs(math.log(one / cap)))
        pilots = [TrainedPilot.load(path) for path in network_paths(folder / f"{name}-{nearest}")]
        origin = "Shipped with the package"
    return lambda: [_enter(pilot, config, cap, origin) for pilot in pilots]


def saved(path: Path, config: Config, max_gap: float | None = None) -> list[Contestant]:
    """Enter the pilot in a file, or all those in a training folder; by default at their own cap."""
    pilots = map(TrainedPilot.load, run_files(path))
    return [_enter(one, config, max_gap or one.max_gap, "Trained earlier") for one in pilots]


def _enter(pilot: TrainedPilot, config: Config, cap: float, origin: str) -> Contestant:
    controller = LawController(config, pilot.law_on(config, cap), pilot.link)
    try:
        policy = hinf_pi.guard(controller, config, trip=True)
    except InputError as error:
        raise Unsuited(f"{pilot.name} needs the trip guard, and {error}") from None

    notes = [f"{origin}, by `mixed-traffic train {pilot.name}` on made-up jams."]
    if pilot.connected:
        notes.append(f"It hears {controller.link.in_words()}.")
    changed = _departures(pilot, config)
    if cap != pilot.max_gap:
        changed.append(f"the cap (trained for {pilot.max_gap:g} m)")
    notes += caveats(pilot.finished, changed)
    method = "generations of CMA-ES" if pilot.law == 1 else "steps of Adam"
    cost = Cost(pilot.seconds, pilot.steps, f"{pilot.generations} {method}")
    return Contestant(pilot.name, policy, pilot.seed, cost, notes=tuple(notes))


def _departures(pilot: TrainedPilot, config: Config) -> list[str]:
    """Return the fields in which `config` departs from what the pilot was trained for."""
    if config.road == "ring":
        return ["road"]
    now, then = practice_road(config).to_dict(), pilot.road
    if pilot.law == 2:  # it serves every row of cars, and every population of its study
        now = road_for(config).to_dict()
        with suppress(InputError):  # its driver may be a user's own, and not registered now
            then = road_for(Config.from_dict(then)).to_dict()
    return [field for field, value in now.items() if then.get(field, value) != value]
