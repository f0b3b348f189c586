"""Time the quadratic learner, and its Riccati steps against generic conic solves.

    python scripts/benchmark_learner.py [--no-generic]

Each time covers the design and the exact check of its certificate, but not the imports. The generic
solves are one attenuation step and one evaluation at n = 15, as SOS programs through cvxpy and
Clarabel; the Riccati path takes the same two steps from the same controller.
"""

import argparse
import resource
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import hinf_pi
from hinf_pi.maths import bases
from hinf_pi.maths.polynomial import Polynomial
from hinf_pi.models.linear import initial_gain
from hinf_pi.models.step import Timing
from hinf_pi.models.traffic import Traffic
from hinf_pi.options import Options
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.quadratic.designs import rules_for
from hinf_pi.quadratic.steps import RiccatiSteps
from hinf_pi.sos.programs.step_programs import Programs
from hinf_pi.sos.proof.roads import RoadFit, road_system
from hinf_pi.sos.solver.solvers import SOLVERS
from mixed_traffic_env import Config, make_config

RADIUS = 4.0


def every_fifth(n: int) -> Config:
    return make_config(n_vehicles=n, cavs=range(1, n + 1, 5))


def uneven(n: int) -> Config:
    """Groups of 1 to 9 vehicles."""
    firsts = 1 + np.cumsum([0, *np.random.default_rng(0).integers(1, 10, n)])
    return make_config(n_vehicles=n, cavs=firsts[firsts <= n].tolist())


def cases() -> list[tuple[str, Config, dict[str, Any]]]:
    paper, fifteen, by_groups = make_config(), make_config("paper-15"), {"decentralised": True}
    return [
        ("n = 3", paper, {}),
        ("n = 3, as published, 20 iterations", paper, {"method": "paper"}),
        ("n = 3, robust", paper, {"robust": True}),
        ("n = 15", fifteen, {}),
        ("n = 15, as published, 50 iterations", fifteen, {"method": "paper", "iterations": 50}),
        ("n = 15, robust", fifteen, {"robust": True}),
        ("n = 50", every_fifth(50), {}),
        ("n = 100", every_fifth(100), {}),
        *((f"n = {n}, decentralised", every_fifth(n), by_groups) for n in (100, 300, 1000)),
        *((f"n = {n}, decentralised, uneven", uneven(n), by_groups) for n in (100, 300, 1000)),
    ]


def timed(name: str, work: Callable[[], float]) -> float:
    """Print the work's gamma and its times, and return its CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    gamma = work()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{name:40}{gamma:10.5f}{wall:9.2f}{cpu:9.2f}{peak:14.0f}", flush=True)
    return cpu


def learn(config: Config, options: dict[str, Any]) -> float:
    return hinf_pi.learn(config, progress=False, **options).gamma


def one_iteration(steps: Any, control: Any) -> float:
    first = steps.attenuate(control)
    steps.evaluate(control, first.gamma, first.value)
    return first.gamma


def against_generic() -> None:
    import cvxpy  # noqa: F401  (so that its import is not timed)

    traffic = Traffic.from_config(make_config("paper-15"))
    K = initial_gain(traffic)
    system = road_system(traffic, RoadFit.choose(traffic, RADIUS, 2, true_model=True)).map(float)
    law = PolynomialLaw([Polynomial.linear(-row) for row in K], system.region)
    generic = Programs(system, bases.full(system.n_states, 2, 2), law.inputs, SOLVERS["clarabel"]())
    riccati = RiccatiSteps(traffic, RADIUS, rules_for(traffic, Timing(traffic.dt), Options()))
    fast = timed("n = 15, one iteration, Riccati", partial(one_iteration, riccati, K))
    slow = timed("n = 15, one iteration, Clarabel", partial(one_iteration, generic, law))
    print(f"The Riccati steps take 1/{slow / fast:.0f} of the CPU time.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--no-generic", action="store_true", help="skip the slow conic solves")
    args = parser.parse_args()
    print(f"{'case':40}{'gamma':>10}{'wall s':>9}{'CPU s':>9}{'peak MB yet':>14}")
    for name, config, options in cases():
        timed(name, partial(learn, config, options))
    if not args.no_generic:
        against_generic()


if __name__ == "__main__":
    main()
