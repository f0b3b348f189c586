"""The figures of docs/results/sumo.md that `mixed-traffic corridor` does not print itself.

python scripts/corridor_results.py speed       # a run with 10% pilots, against SUMO alone
python scripts/corridor_results.py capacity    # the ramp's flow before and after breakdown
"""

import argparse
import time
from dataclasses import replace

import numpy as np

from baselines.controllers import build
from mixed_traffic_env import make_config
from mixed_traffic_env.sumo import Fleet
from mixed_traffic_env.sumo.corridors import CorridorRoad, corridor_of, ramp_routes
from mixed_traffic_env.sumo.meter import Meter
from mixed_traffic_env.sumo.traffic import CAV_TYPE, running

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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "capacity"])
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    {"speed": speed, "capacity": capacity}[options.part](options.seeds)
