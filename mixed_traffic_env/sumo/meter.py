"""What a run of a corridor comes to, from every car's place and speed once a second."""

import math
from collections import Counter
from functools import cache
from itertools import count, pairwise
from typing import Any

import numpy as np

from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.sumo.traffic import SumoTraffic

HARD_BRAKING = 3.0  # m/s^2, as a mean over a second
LINKS = 5  # as many as a car passes between two samples
PLACES, MOST_TIMES, CELL_SECONDS = 50, 200, 10.0  # the cells of the speed field


class Meter:
    """Watches a `SumoTraffic` from its start. `figures` and `field` need it to be still running."""

    def __init__(self, traffic: SumoTraffic) -> None:
        self.traffic, self._steps = traffic, count(1)
        self._every = max(round(1 / traffic.corridor.step), 1)
        self._period = self._every * traffic.corridor.step  # s between samples
        self._lanes = {name: k for k, name in enumerate(traffic.sumo.lane.getIDList())}
        self._numbers: dict[str, int] = {}
        self._routes: Counter[tuple[str, ...]] = Counter()
        self._samples = [np.zeros((0, 6), np.float32)]
        self._exits: list[float] = []
        self._waiting: list[tuple[float, int]] = []
        traffic.watchers.append(self._note)

    def _note(self) -> None:
        traffic, vehicle = self.traffic, self.traffic.sumo.vehicle
        time = traffic.time - traffic.begin
        self._exits += [time] * traffic.left
        self._routes.update(map(vehicle.getRoute, traffic.entered))
        if next(self._steps) % self._every:
            return
        self._waiting.append((time, self._count("vehicles.waiting")))
        rows = []
        for car in vehicle.getIDList():
            if lane := vehicle.getLaneID(car):  # a parked car has none
                number = self._numbers.setdefault(car, len(self._numbers))
                speeds = vehicle.getSpeed(car), vehicle.getAllowedSpeed(car)
                rows.append(
                    (time, number, self._lanes[lane], vehicle.getLanePosition(car), *speeds)
                )
        self._samples.append(np.array(rows, np.float32).reshape(-1, 6))

    def _count(self, name: str) -> int:
        return int(self.traffic.sumo.simulation.getParameter("", f"stats.{name}"))

    def figures(self, energy: str) -> dict[str, float]:
        """Return the run's figures. Totals over all cars are divided by the trips that ended."""
        traffic, dt, rate = self.traffic, self._period, ENERGY_MODELS[energy].rate
        end = traffic.time - traffic.begin
        start = end / 2 if traffic.corridor.steady else 0.0
        samples = np.concatenate(self._samples)
        samples = samples[samples[:, 0] > start].astype(float)
        _, car, lane, _, speed, allowed = samples[np.argsort(samples[:, 1], kind="stable")].T
        again = np.diff(car, prepend=-1) == 0  # whether the row before is of the same car
        acceleration = again * np.diff(speed, prepend=0) / dt
        hard = acceleration < -HARD_BRAKING
        moves = np.flatnonzero(again & (np.diff(lane, prepend=-1) != 0))
        names, onward = list(self._lanes), cache(self._onward)
        changes = sum(names[int(lane[k])] not in onward(names[int(lane[k - 1])]) for k in moves)

        exits = [time for time in self._exits if time > start]
        trips, km = len(exits) or math.nan, speed.sum() * dt / 1000 or math.nan
        wait = dt * sum(cars for time, cars in self._waiting if time > start)
        lost = dt * np.sum(1 - speed / np.maximum(allowed, speed + 1e-9))
        fuel = dt * rate(speed - acceleration * dt / 2, acceleration).sum() + wait * rate(0.0, 0.0)
        # The flow is taken while the middle half of the cars leaves, unless the road is steady.
        first, last = np.percentile(exits or [0.0], [25, 75])
        span = end - start if traffic.corridor.steady else 2 * float(last - first)
        return {
            "outflow_vph": 3600 * len(exits) / span if span else math.nan,
            "delay_s": float(lost + wait) / trips,
            "wait_s": wait / trips,
            "trip_s": (dt * len(speed) + wait) / trips,
            "fuel": float(fuel) / trips,
            "hard_brakes_per_km": float(np.sum(hard[1:] & ~hard[:-1]) / km),
            "lane_changes_per_km": float(changes / km),
            "kept_out_share": self._kept_out(),
            "collisions": self._count("safety.collisions"),
            "teleports": self._count("teleports.total"),
            "gridlock": int(traffic.stuck),
        }

    def _onward(self, lane: str) -> set[str]:
        """Return the lanes that a car reaches from this one with no change, in a few links."""
        reached, get_links = {lane}, self.traffic.sumo.lane.getLinks
        for _ in range(LINKS):
            reached |= {link[4] or link[0] for name in reached for link in get_links(name)}
        return reached

    def _kept_out(self) -> float:
        """Return the share of the cars that were due and were dropped, or still wait to enter."""
        present = len(self.traffic.sumo.vehicle.getLoadedIDList())
        to_come = present - self._count("vehicles.running") - self._count("vehicles.waiting")
        due = self._count("vehicles.loaded") - to_come
        return (due - self._count("vehicles.inserted")) / max(due, 1)

    def field(self) -> dict[str, Any]:
        """Return Edie's flow and density in cells of place and time, along the busiest route."""
        sumo = self.traffic.sumo
        km = {
            route: cars * sum(sumo.lane.getLength(f"{edge}_0") for edge in route)
            for route, cars in self._routes.items()
        }
        starts, length = self._lay_out(max(km, key=lambda route: km[route], default=()))
        start_of = np.array([starts.get(name.rpartition("_")[0], -np.inf) for name in self._lanes])
        time, _, lane, position, speed, _ = np.concatenate(self._samples).T
        end = self.traffic.time - self.traffic.begin
        seconds = CELL_SECONDS * math.ceil(end / CELL_SECONDS / MOST_TIMES)
        cells = np.linspace(0, length or 1, PLACES + 1), np.arange(0, end + seconds, seconds)
        points = start_of[lane.astype(int)] + position, time - self._period / 2
        weight = self._period / (cells[0][1] * seconds)  # 1/m for each sample in a cell
        density, flow = (
            weight * np.histogram2d(*points, cells, weights=w)[0] for w in (None, speed)
        )
        return {
            "metres": cells[0][1].item(),
            "seconds": seconds,
            "density_vpkm": (1000 * density).round(2).tolist(),
            "flow_vph": (3600 * flow).round(1).tolist(),
        }

    def _lay_out(self, route: tuple[str, ...]) -> tuple[dict[str, float], float]:
        """Return the place at which each edge of a route starts, junctions too, and its length."""
        sumo, starts, place = self.traffic.sumo, {}, 0.0
        for edge, onward in pairwise([*route, ""]):
            starts[edge] = place
            place += sumo.lane.getLength(f"{edge}_0")
            lanes = (f"{edge}_{index}" for index in range(sumo.edge.getLaneNumber(edge)))
            links = [link for lane in lanes for link in sumo.lane.getLinks(lane)]
            across = {link[4]: link[7] for link in links if link[0].rpartition("_")[0] == onward}
            starts |= {via.rpartition("_")[0]: place for via in across}
            place += max(across.values(), default=0.0)
        return starts, place
