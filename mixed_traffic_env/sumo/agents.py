"""The CAVs of a running corridor as agents: what each sees, and what its action does."""

import math
from bisect import bisect
from collections import defaultdict
from contextlib import suppress
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.onboard.cruise import RANGE
from mixed_traffic_env.sumo.radar import SumoRadar
from mixed_traffic_env.sumo.traffic import SumoTraffic
from mixed_traffic_env.support.numerics import Array

PERIOD = 0.5  # s between decisions, to the nearest whole number of SUMO's steps
MAX_ACCEL, MAX_BRAKE = 2.6, 4.5  # m/s^2 at the actions 1 and -1
FAR = 1000.0  # m: as far as an agent sees, and the distance of what it does not see
STRETCHES = (50.0, 100.0, 200.0, 500.0, FAR)  # m ahead at which each ends
PIECES = 64  # into which the state cuts the network's lanes, laid end to end

GAP, SPEED, SPEED_AHEAD, PLACE = range(4)
SPEEDS_AHEAD = slice(4, 9)
TO_MERGE, HUMAN_TO_MERGE, HUMAN_SPEED, CAV_TO_MERGE, CAV_SPEED = range(9, 14)
OBSERVATION_SIZE = 14

Lanes = list[tuple[str, float]]  # each with the distance to its start, from some point


class Agents:
    """Lets each CAV on the road choose its acceleration. SUMO holds it to a safe speed.

    Attributes:
        cars: The ids of the CAVs that are on the road.
        observations: A row for each of them.
    """

    def __init__(self, traffic: SumoTraffic) -> None:
        self.traffic, self._radar, lane = traffic, SumoRadar(traffic.sumo), traffic.sumo.lane
        self._length = {name: lane.getLength(name) for name in lane.getIDList()}
        starts = [0.0, *accumulate(self._length.values())]
        self._start = dict(zip(self._length, starts, strict=False))
        self._piece = starts[-1] / PIECES + 1e-6
        self._feeders = defaultdict(list)  # for each lane, those that lead into it
        for name in self._length:
            for to, _, _, _, via, *_ in lane.getLinks(name):
                self._feeders[via or to].append(name)
        self._way = cache(self._find_way)
        self._look()

    def act(self, actions: Array) -> int:
        """Hold each car's action for one period, and return how many cars have left the road."""
        traffic, left = self.traffic, 0
        actions = np.clip(actions, -1, 1)
        gains = np.where(actions > 0, MAX_ACCEL, MAX_BRAKE) * actions * traffic.corridor.step
        for k in range(1, max(round(PERIOD / traffic.corridor.step), 1) + 1):
            speeds = np.maximum(self.observations[:, SPEED] + k * gains, 0.0).tolist()
            for car, speed in zip(self.cars, speeds, strict=True):
                if car in traffic.cavs:
                    traffic.sumo.vehicle.setSpeed(car, speed)
            traffic.step()
            left += traffic.left
            if traffic.over:
                break
        self._look()
        return left

    def state(self) -> NDArray[np.float32]:
        """Return, for each piece of the network, its cars, its CAVs and their speeds' sum."""
        counts = [0.0] * (3 * PIECES)
        for lane, cars in self._on.items():
            for position, speed, is_cav in cars:
                piece = int((self._start[lane] + position) / self._piece) % PIECES
                counts[piece] += 1
                counts[PIECES + piece] += is_cav
                counts[2 * PIECES + piece] += speed
        return np.array(counts, np.float32)

    def _look(self) -> None:
        vehicle, cavs = self.traffic.sumo.vehicle, self.traffic.cavs
        self._on: dict[str, list[tuple[float, float, bool]]] = defaultdict(list)
        found = {}
        for car in vehicle.getIDList():
            if lane := vehicle.getLaneID(car):  # a parked car has none
                position, speed = vehicle.getLanePosition(car), vehicle.getSpeed(car)
                self._on[lane].append((position, speed, car in cavs))
                if car in cavs:
                    found[car] = lane, position, speed
        self.cars = list(found)
        rows = [self._observe(car, *state) for car, state in found.items()]
        self.observations = np.array(rows).reshape(-1, OBSERVATION_SIZE)

    def _observe(self, car: str, lane: str, position: float, speed: float) -> list[float]:
        vehicle = self.traffic.sumo.vehicle
        leader, gap = self._radar.leader(car)
        radar = [gap, speed, vehicle.getSpeed(leader)] if leader else [RANGE, speed, speed]
        links = tuple((link[0], link[4]) for link in vehicle.getNextLinks(car))  # lane, and via
        ahead, merge, joining = self._way(lane, links)

        sums, counts = [0.0] * len(STRETCHES), [0] * len(STRETCHES)
        for name, start in ahead:
            for at, other_speed, _ in self._on.get(name, ()):
                if 0 < (distance := start + at - position) < FAR:
                    stretch = bisect(STRETCHES, distance)
                    sums[stretch] += other_speed
                    counts[stretch] += 1
        free = vehicle.getAllowedSpeed(car)
        speeds = [total / n if n else free for total, n in zip(sums, counts, strict=True)]

        to_merge, nearest = min(merge - position, FAR), [(FAR, 0.0), (FAR, 0.0)]  # human, CAV
        for name, start in joining:
            for at, other_speed, is_cav in self._on.get(name, ()):
                if to_merge <= start - at < nearest[is_cav][0]:
                    nearest[is_cav] = start - at, other_speed
        return [*radar, vehicle.getDistance(car), *speeds, to_merge, *nearest[0], *nearest[1]]

    def _find_way(self, lane: str, links: tuple[Any, ...]) -> tuple[Lanes, float, Lanes]:
        """Return the lanes ahead, the distance to the next merge, and the lanes that join there.

        The first two are measured from the start of `lane`, and the last back from the merge.
        """
        names = [lane, *(name for to, via in links for name in (via, to) if name)]
        starts = [0.0, *accumulate(self._length[name] for name in names)]
        ahead = list(zip(names, starts, strict=False))
        for name, end in zip(names, starts[1:], strict=True):
            if not name.startswith(":") and (others := self._rivals(name, names)):
                return ahead, end, self._upstream(others)
        return ahead, np.inf, []

    def _rivals(self, name: str, way: list[str]) -> list[str]:
        """Return the lanes that merge with this one at its end."""
        sumo = self.traffic.sumo
        if onward := [to for to in way[way.index(name) + 1 :] if not to.startswith(":")]:
            sources = self._feeders[onward[0]]
            while inner := [source for source in sources if source.startswith(":")]:
                sources = [s for s in sources if s not in inner]
                sources += [feeder for source in inner for feeder in self._feeders[source]]
            if others := [source for source in sources if source != name]:
                return others
        # A lane that ends merges with the one beside it that goes on.
        edge, _, index = name.rpartition("_")
        beside = [f"{edge}_{int(index) + side}" for side in (-1, 1)]
        ends = not sumo.lane.getLinks(name)
        return [b for b in beside if b in self._length and bool(sumo.lane.getLinks(b)) == ends]

    def _upstream(self, lanes: list[str]) -> Lanes:
        """Return these lanes, which end at the merge, and all that lead into them."""
        found = {name: self._length[name] for name in lanes}
        for name in lanes:  # the list grows, breadth first
            for feeder in self._feeders[name] if found[name] < FAR else ():
                if feeder not in found:
                    found[feeder] = found[name] + self._length[feeder]
                    lanes.append(feeder)
        return list(found.items())


def as_action(given: Any) -> float:
    """Return an agent's action as a number, or refuse it."""
    with suppress(TypeError, ValueError, OverflowError):
        if math.isfinite(action := np.asarray(given, float).item()):
            return float(action)
    raise InputError(f"action={brief(given)}; give one finite number, from -1 to 1")
