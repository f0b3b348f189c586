"""The car ahead, as a radar in SUMO would find it."""

import math
from typing import Any

from mixed_traffic_env.onboard.cruise import RANGE


class SumoRadar:
    """Finds each car's leader, through `traci` or `libsumo`."""

    def __init__(self, traci: Any) -> None:
        self._vehicle = traci.vehicle
        self._sublanes = float(traci.simulation.getOption("lateral-resolution")) > 0

    def leader(self, car: str) -> tuple[str, float]:
        """Return the car ahead and the gap from bumper to bumper; "" and infinity for none."""
        vehicle, behind, gap = self._vehicle, car, 0.0
        while gap <= RANGE:
            leader, distance = vehicle.getLeader(behind, RANGE) or ("", 0.0)
            if not leader or leader == car:
                break
            gap += distance + vehicle.getMinGap(behind)
            if gap > 0 and not (self._sublanes and self._passes(car, leader)):
                return (leader, gap) if gap <= RANGE else ("", math.inf)
            # At a junction SUMO also names cars that cross, and it yields to them itself.
            if gap <= 0 and vehicle.getLaneID(leader) != vehicle.getLaneID(car):
                break
            behind, gap = leader, gap + vehicle.getLength(leader)  # look past a car alongside
        return "", math.inf

    def _passes(self, car: str, other: str) -> bool:
        """Return whether two cars of one lane are so far apart sideways that they do not meet."""
        vehicle = self._vehicle
        apart = abs(vehicle.getLateralLanePosition(car) - vehicle.getLateralLanePosition(other))
        return bool(apart >= (vehicle.getWidth(car) + vehicle.getWidth(other)) / 2)
