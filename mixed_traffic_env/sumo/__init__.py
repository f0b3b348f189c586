"""Our controllers in your own Eclipse SUMO. For our roads in SUMO, see `rollout`'s `simulator`."""

from typing import Any

from mixed_traffic_env.sumo.corridors import corridor_of
from mixed_traffic_env.sumo.fleet import Fleet
from mixed_traffic_env.support.checks import require

__all__ = ["Fleet", "corridor_env"]


def corridor_env(
    road: Any = "bottleneck",
    cav_share: float = 0.2,
    *,
    inflow: float | None = None,
    duration: float | None = None,
) -> Any:
    """Return a corridor in SUMO as a PettingZoo `ParallelEnv`, whose agents come and go.

    The guide to corridors describes it. It needs the extras `multi` and `sumo`.

    Args:
        road: "bottleneck", "ramp", or the path of a `.sumocfg`.
        cav_share: The chance that a car is a CAV.
        inflow: Cars an hour, in place of those of `bottleneck` or `ramp`.
        duration: The seconds for which their cars arrive, or after which a `.sumocfg` ends.
    """
    require("corridor_env", "multi")
    from mixed_traffic_env.sumo.env import CorridorEnv

    return CorridorEnv(corridor_of(road, inflow, duration), cav_share)
