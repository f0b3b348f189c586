"""The simulators of `rollout`. A new one is a subclass of `Simulator`, and a line here."""

from mixed_traffic_env.engine.simulator import Simulator
from mixed_traffic_env.episodes.in_sumo.simulator import OneLane, TwoLanes
from mixed_traffic_env.errors import InputError, suggest

SIMULATORS = {"engine": Simulator, "sumo": OneLane, "sumo-two-lanes": TwoLanes}


def simulator_named(name: str) -> type[Simulator]:
    """Return a simulator's class, whose attributes state what it can do."""
    if not isinstance(name, str) or name not in SIMULATORS:
        raise InputError(f"simulator={name!r} is unknown; {suggest(str(name), SIMULATORS)}")
    return SIMULATORS[name]
