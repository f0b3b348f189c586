"""The pilots as contestants: trained for this road and cap, or shipped with the package."""

import math
from pathlib import Path

import numpy as np

import hinf_pi
from baselines.controllers.contestant import Contestant, Cost
from baselines.groundwork.cap import checked_gap
from baselines.groundwork.checks import Unsuited
from baselines.pilot.aim import practice_road
from baselines.pilot.controller import LawController
from baselines.pilot.file import TrainedPilot, default_folder
from baselines.pilot.weights import pilot_law
from baselines.rl.folder import network_paths
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.road.link import DEFAULT_LINK, NO_LINK

# Each folder NAME-CAP there is the --out of
#     mixed-traffic train NAME --setup i24-car --max-gap CAP
# with --seeds 3 at 60 m. Each file holds the weights that its run began with. The connected
# pilots for 40 and 60 m lack the score's term for very slow waves, and at 60 m that for the seat.
SHIPPED = Path(__file__).parents[1] / "pilot" / "shipped"
SHIPPED_CAPS = (40, 60, 120)  # m


def enter(
    name: str, config: Config, progress: bool, max_gap: float | None = None
) -> list[Contestant]:
    """Enter `pilot` or `pilot-connected`, once for each training seed."""
    cap = checked_gap(max_gap, config)
    paths = network_paths(default_folder(name, config, cap)) if config.road == "platoon" else []
    cached = [TrainedPilot.load(path)[0] for path in paths]
    if finished := [pilot for pilot in cached if pilot.finished]:
        return [_enter(pilot, config, cap, "Trained for this road") for pilot in finished]
    nearest = min(SHIPPED_CAPS, key=lambda one: abs(math.log(one / cap)))
    shipped = [TrainedPilot.load(p)[0] for p in network_paths(SHIPPED / f"{name}-{nearest}")]
    return [_enter(pilot, config, cap, "Shipped with the package") for pilot in shipped]


def saved(path: Path, config: Config, max_gap: float | None = None) -> list[Contestant]:
    """Enter the pilot in a file, or all those in a training folder; by default at their own cap."""
    pilots = [TrainedPilot.load(p)[0] for p in (network_paths(path) if path.is_dir() else [path])]
    return [_enter(one, config, max_gap or one.max_gap, "Trained earlier") for one in pilots]


def _enter(pilot: TrainedPilot, config: Config, cap: float, origin: str) -> Contestant:
    law = pilot_law(np.array(pilot.weights), config, cap, pilot.connected)
    controller = LawController(config, law, DEFAULT_LINK if pilot.connected else NO_LINK)
    try:
        policy = hinf_pi.guard(controller, config, trip=True)
    except InputError as error:
        raise Unsuited(f"{pilot.name} needs the trip guard, and {error}") from None

    notes = [f"{origin}, by `mixed-traffic train {pilot.name}` on made-up jams."]
    if pilot.connected:
        notes.append(f"It hears {controller.link.in_words()}.")
    if not pilot.finished:
        notes.append("Its training was interrupted.")
    now = practice_road(config).to_dict() if config.road == "platoon" else {"road": "ring"}
    changed = [field for field, value in now.items() if pilot.road.get(field, value) != value]
    if cap != pilot.max_gap:
        changed.append(f"the cap (trained for {pilot.max_gap:g} m)")
    if changed:
        notes.append(f"It runs outside its training distribution, in: {', '.join(changed)}.")
    cost = Cost(pilot.seconds, pilot.steps, f"{pilot.generations} generations of CMA-ES")
    return Contestant(pilot.name, policy, pilot.seed, cost, notes=tuple(notes))
