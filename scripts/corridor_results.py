"""The figures of docs/results/sumo.md that `mixed-traffic corridor` does not print itself.

python scripts/corridor_results.py speed       # a run with 10% pilots, against SUMO alone
python scripts/corridor_results.py capacity    # the ramp's flow before and after breakdown
    python scripts/corridor_results.py brisk       # the ramp with pilots that leave a queue briskly
"""

import argparse
import time
from dataclasses import replace
from typing import Any

import numpy as np

import hinf_pi
from baselines import corridor as race
from baselines.controllers import build
from baselines.pilot.controller import LawController
from mixed_traffic_env import make_config
from mixed_traffic_env.sumo import Fleet
from mixed_traffic_env.sumo.corridors import CorridorRoad, corridor_of, ramp_routes
from mixed_traffic_env.sumo.meter import Meter
from mixed_traffic_env.sumo.traffic import CAV_TYPE, running
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array, compiled

FIRST_INFLOW, LAST_INFLOW, SECONDS = 4200, 6000, 1800  # cars an hour, and s
QUEUE, DOWNSTREAM = slice(34, 38), slice(44, 49)  # the field's cells: 2.7 to 3.0 km, and 3.5 to 3.9
JAMMED = 70.0  # km/h
WINDOW = 300.0  # s over which the flow before breakdown is taken


def speed(seeds: int) -> None:
    """Print the CPU time of SUMO's steps with a fleet, over that of the same cars without one."""
    config = make_config("i24-measured")
    pilot = build("pilot", config)[0].policy

    def seconds(corridor: CorridorRoad, seed: int, driven: bool) -> float:
        with running(corridor, 0.1, seed) as traffic:
            fleet = Fleet(traffic.sumo, pilot, config, CAV_TYPE) if driven else None
            began = time.process_time()
            while not traffic.over:
                if fleet:
                    fleet.step()
                traffic.step()
            return time.process_time() - began

    seconds(corridor_of("ramp", duration=60), 1, True)  # compiles
    ramp = corridor_of("ramp")
    runs = [[seconds(ramp, seed, driven) for driven in (False, True)] for seed in range(seeds)]
    alone, driven = np.mean(runs, axis=0)
    print(
        f"{alone:.1f} s alone, and {driven:.1f} s with pilots: {driven / alone:.2f} times as long"
    )


def rising(corridor: CorridorRoad, random: np.random.Generator) -> str:
    """Return a demand that rises steadily from FIRST_INFLOW to LAST_INFLOW."""
    cars = round((FIRST_INFLOW + LAST_INFLOW) / 2 * SECONDS / 3600)
    inflows = np.sqrt(random.uniform(FIRST_INFLOW**2, LAST_INFLOW**2, cars))
    return ramp_routes(SECONDS * (inflows - FIRST_INFLOW) / (LAST_INFLOW - FIRST_INFLOW), random)


def capacity(seeds: int) -> None:
    """Print the highest flow before the queue that lasts, and the flow out of that queue."""
    corridor, rows = replace(corridor_of("ramp", duration=SECONDS), demand=rising, steady=True), []
    for seed in range(seeds):
        with running(corridor, 0, seed) as traffic:
            meter = Meter(traffic)
            while not traffic.over:
                traffic.step()
            field = meter.field()
        flow, density = np.array(field["flow_vph"]), np.array(field["density_vpkm"])
        free = flow[QUEUE].sum(axis=0) > JAMMED * density[QUEUE].sum(axis=0)
        breakdown, cells = np.flatnonzero(free)[-1] + 1, round(WINDOW / field["seconds"])
        outflow = flow[DOWNSTREAM].mean(axis=0)
        before = np.convolve(outflow[:breakdown], np.ones(cells) / cells, "valid").max()
        rows.append((before, after := outflow[breakdown:].mean()))
        when = breakdown * field["seconds"]
        print(f"seed {seed}: {before:.0f}, and from {when:.0f} s on {after:.0f}", flush=True)
    before, after = np.mean(rows, axis=0)
    print(f"{before:.0f} and {after:.0f} cars an hour: a drop of {1 - after / before:.1%}")


def brisk_pilot(time_gap: float = 1.0, onset: float = -1.0) -> Any:
    """Return the pilot, made to close up to `time_gap` as it leaves a queue, behind its guard.

        command = pilot + w max(cruise control - pilot, 0)

    The weight w rises from 0 to 1 as the speed ahead, less its mean over 30 s, goes from `onset` to
    1 m/s more. The idea is that of Kesting, Treiber and Helbing (arXiv 0912.3613).
    """
    config = make_config("i24-measured")
    pilot_step, constants, size = build("pilot", config)[0].policy.controller.compiled_law

    @compiled
    def step(c: Any, memory: Array, gap: float, speed: float, ahead: float, heard: Array) -> float:
        own_constants, dt, time_gap, onset = c
        own = pilot_step(own_constants, memory[2:], gap, speed, ahead, heard)
        if memory[0] == 0.0:
            memory[0], memory[1] = 1.0, ahead
        memory[1] += (ahead - memory[1]) * dt / (30.0 + dt)
        weight = min(max(ahead - memory[1] - onset, 0.0), 1.0)
        cruise = 0.15 * (gap - 3.5 - time_gap * speed) + 0.6 * (ahead - speed)
        return float(own + weight * max(cruise - own, 0.0))

    law = CompiledLaw(step, (constants, config.dt, time_gap, onset), size + 2)
    return hinf_pi.guard(LawController(config, law), config, trip=True)


def brisk(seeds: int) -> None:
    """Print the race of `brisk_pilot` on the ramp."""
    print(race("ramp", controllers={"brisk": brisk_pilot()}, seeds=seeds))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "capacity", "brisk"])
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    {"speed": speed, "capacity": capacity, "brisk": brisk}[options.part](options.seeds)
