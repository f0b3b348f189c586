"""Time one quartic attenuation step against other solvers and tools, then the paper's quartic runs.

    pip install cvxopt sdpa-python SumOfSquares
    python scripts/benchmark_sos.py [--only solvers|tools|runs] [--cap SECONDS]
    python scripts/benchmark_sos.py --against 8313b5f

The step has V in the paper's form on the quintic model, and starts from the paper's controller.

solvers: each gets the very matrices that ours gets, and only the solve is timed, without cvxpy's
translation. Each stops at our relative gap.

tools: building and solving are timed together. SumOfSquares.py gets the same region and multipliers
with the same monomials, reduces its own bases by Newton polytopes, and solves with CVXOPT. Most of
its time goes to building. It runs in a child process that is ended at the cap.

against: the quartic run of `hinf-pi paper`, here and in a git revision, each in a process of its
own with its kernel compiled beforehand. It needs none of the peers.
"""

import argparse
import math
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import hinf_pi
from hinf_pi.maths import bases
from hinf_pi.maths.polynomial import Polynomial
from hinf_pi.models.linear import initial_gain
from hinf_pi.models.traffic import Traffic
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.sos.programs import cone_choice
from hinf_pi.sos.programs.step_programs import Programs
from hinf_pi.sos.proof import inequality
from hinf_pi.sos.proof.roads import RoadFit, road_system
from hinf_pi.sos.solver.cones import Cone
from hinf_pi.sos.solver.solvers import SOLVERS
from mixed_traffic_env import make_config

# Each solver's option for the relative gap, and the forms of the program that it can solve.
PEERS = {
    "CVXOPT": ("reltol", ["dual"]),
    "SDPA": ("epsilonStar", ["dual"]),
    "CLARABEL": ("tol_gap_rel", ["primal", "dual"]),
}
RUNS: dict[str, dict[str, Any]] = {
    "144 terms, quintic model": {"basis": "paper", "fit": "quintic"},
    "full basis, true model": {},
}
PAPER_RUN = """
import time, hinf_pi, mixed_traffic_env
for n, iterations in ((1, 1), (3, 20)):
    began, config = time.process_time(), mixed_traffic_env.make_config(n_vehicles=n)
    options = dict(degree=4, method="paper", basis="paper", fit="quintic", iterations=iterations)
    gamma = hinf_pi.learn(config, **options).gamma
print(gamma, time.process_time() - began)
"""


def timed(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """Return the work's result, its wall time and its CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    return work(), time.perf_counter() - wall, time.process_time() - cpu


def build(n_vehicles: int) -> tuple[Programs, PolynomialLaw]:
    traffic = Traffic.from_config(make_config(n_vehicles=n_vehicles))
    system = road_system(traffic, RoadFit.choose(traffic, 4.0, 4, true_model=False)).map(float)
    law = PolynomialLaw([Polynomial.linear(-row) for row in initial_gain(traffic)], system.region)
    basis = cone_choice.value_basis(system, bases.powers_form(system.n_states, 4), law.inputs)
    return Programs(system, basis, law.inputs, SOLVERS["schur"]()), law


def our_step(n_vehicles: int) -> float:
    with threadpool_limits(1, "blas"):  # as in `learn`
        programs, law = build(n_vehicles)
        return programs.attenuate(law).gamma


def conic_problem(cones: Any, free: Any, b: Any, c: Any, form: str) -> Any:
    """Return the program that our solver takes, or its dual, in cvxpy."""
    import cvxpy as cp

    sizes = [len(block.basis) for cone in cones for block in cone.blocks]
    matrix = sparse.block_diag([sparse.hstack(cone.matrices) for cone in cones], format="csr")
    if form == "primal":
        y, grams = cp.Variable(len(c)), [cp.Variable((n, n), PSD=True) for n in sizes]
        entries = cp.hstack([cp.vec(gram, order="C") for gram in grams])
        return cp.Problem(cp.Minimize(c @ y), [matrix @ entries + free @ y == b])
    prices, ends = cp.Variable(len(b)), np.cumsum(np.square(sizes))
    slacks = [
        cp.reshape(-matrix[:, end - n * n : end].T @ prices, (n, n), order="C") >> 0
        for n, end in zip(sizes, ends, strict=True)
    ]
    return cp.Problem(cp.Maximize(b @ prices), [free.T @ prices == c, *slacks])


def peer_solve(name: str, problem: Any, options: dict[str, float]) -> tuple[Any, float]:
    """Return cvxpy's solution, and the solver's CPU time."""
    data, chain, inverse = problem.get_problem_data(name, solver_opts=options)
    answer, _, cpu = timed(lambda: chain.solve_via_data(problem, data, solver_opts=options))
    return chain.invert(answer, inverse), cpu


def compare_solvers(n_vehicles: int) -> None:
    import cvxpy as cp

    def all_solvers(cones: Any, free: Any, b: Any, c: Any, tolerance: float) -> Any:
        began = time.process_time()
        y, grams = SOLVERS["schur"]()(cones, free, b, c, tolerance)
        ours = time.process_time() - began
        print(f"  hinf_pi   objective {c @ y:.5f}  CPU {ours:6.2f} s")
        for name, (option, forms) in PEERS.items():
            if name not in cp.installed_solvers():
                print(f"  {name:9} is not installed")
                continue
            for form in forms:
                problem = conic_problem(cones, free, b, c, form)
                found, cpu = peer_solve(name, problem, {option: tolerance})
                figures = f"objective {found.opt_val or math.nan:.5f}  CPU {cpu:6.2f} s"
                print(f"  {name:9} {figures}  ratio {cpu / ours:.1f}  {form}, {found.status}")
        return y, grams

    print(f"one solve, {n_vehicles} vehicles")
    programs, law = build(n_vehicles)
    programs.solver = all_solvers
    with threadpool_limits(1):
        programs.attenuate(law)


def peer_step(n_vehicles: int, results: Any) -> None:
    import sympy
    from SumOfSquares import SOSProblem

    def to_sympy(polynomial: Polynomial, symbols: Any) -> Any:
        return sympy.Poly.from_dict(polynomial.map(float).terms, *symbols).as_expr()

    programs, law = build(n_vehicles)
    system, problem = programs.system, SOSProblem()
    *x, w = variables = list(sympy.symbols(f"x:{system.size}"))

    def unknown(name: str, monomials: Any) -> Any:
        powers = (math.prod(s**e for s, e in zip(x, m, strict=False)) for m in sorted(monomials))
        return sum(sympy.Symbol(f"{name}_{i}") * power for i, power in enumerate(powers))

    def require(name: str, expression: Any, cone: Cone, symbols: list[Any]) -> None:
        for j, side in enumerate(inequality.box_weights(system, len(x))[1:], 1):
            terms = {m for b in cone.blocks if b.weight == j for m in bases.products(b.basis)}
            if terms:
                multiplier = unknown(f"{name}{j}", terms)
                problem.add_sos_constraint(multiplier, x, sparse=True)
                expression -= multiplier * to_sympy(side, x)
        problem.add_sos_constraint(sympy.expand(expression), symbols, sparse=True)

    def step() -> float:
        value, squared = unknown("v", programs.basis), sympy.Symbol("gamma2")
        motion = [to_sympy(p, variables) for p in inequality.closed_loop(system, law.inputs)]
        rate = sum(value.diff(state) * entry for state, entry in zip(x, motion, strict=True))
        cost = to_sympy(inequality.running_cost(system, law.inputs), variables)
        require("l", squared * w**2 - cost - rate, programs.dissipation, variables)
        require("p", value, programs.positive, x)
        problem.set_objective("min", problem[squared])
        problem.solve(solver="cvxopt", primals=None)
        return math.sqrt(problem[squared].value)

    results.put("ready")
    results.put(timed(step))


def compare_step(n_vehicles: int, cap: float) -> None:
    gamma, wall, cpu = timed(lambda: our_step(n_vehicles))
    print(f"one step, {n_vehicles} vehicles")
    print(f"  hinf_pi          gamma {gamma:.5f}  {wall:6.2f} s  (CPU {cpu:.2f} s)", flush=True)
    context = multiprocessing.get_context("spawn")
    results = context.Queue()
    peer = context.Process(target=peer_step, args=(n_vehicles, results), daemon=True)
    peer.start()
    results.get(timeout=300)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    peer.join(cap)
    if peer.exitcode == 0:
        gamma, peer_wall, peer_cpu = results.get()
        print(f"  SumOfSquares.py  gamma {gamma:.5f}  {peer_wall:6.2f} s  (CPU {peer_cpu:.2f} s)")
        print(f"  ratio {peer_wall / wall:.0f} (CPU {peer_cpu / cpu:.0f})", flush=True)
    elif peer.exitcode is None:
        peer.kill()
        peer.join()
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        used = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        print(f"  SumOfSquares.py  not done after {cap:g} s  (CPU {used:.0f} s, with its imports)")
        print(f"  ratio above {cap / wall:.0f}", flush=True)
    else:
        print("  SumOfSquares.py  failed", flush=True)


def whole_run(name: str) -> None:
    def learn() -> float:
        result = hinf_pi.learn(make_config(), degree=4, method="paper", **RUNS[name])
        print(f"whole run, {name}: {result.message}")
        return result.gamma

    gamma, wall, cpu = timed(learn)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"  gamma {gamma:.5f}  {wall:.0f} s  (CPU {cpu:.0f} s)  peak {peak:.0f} MB", flush=True)


def against(revision: str) -> None:
    root, seconds = Path(__file__).parents[1], []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", revision], cwd=root)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        for name, place in ((revision, folder), ("this tree", root)):
            path = os.environ | {"PYTHONPATH": str(place)}
            answer = subprocess.check_output([sys.executable, "-c", PAPER_RUN], cwd=place, env=path)
            gamma, cpu = map(float, answer.split())
            print(f"{name:12} gamma {gamma:.6f}  CPU {cpu:.1f} s", flush=True)
            seconds.append(cpu)
    print(f"ratio {seconds[0] / seconds[1]:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the SOS programs against their peers.")
    parser.add_argument("--cap", type=float, default=120.0, help="the peer's seconds for a step")
    parser.add_argument("--only", choices=("solvers", "tools", "runs"), help="one part alone")
    parser.add_argument("--steps-only", action="store_true", help="leave out the whole runs")
    parser.add_argument("--against", metavar="REVISION", help="only the paper's run, beside this")
    args = parser.parse_args()
    if args.against:
        against(args.against)
        return
    if args.only in (None, "tools") and not find_spec("SumOfSquares"):
        parser.error("the peer is missing: pip install SumOfSquares")
    our_step(1)  # loads the compiled kernel
    for n_vehicles in (2, 3):
        if args.only in (None, "solvers"):
            compare_solvers(n_vehicles)
    if args.only in (None, "tools"):
        compare_step(2, args.cap)  # with three vehicles the peer does not finish
    for name in RUNS if args.only in (None, "runs") and not args.steps_only else ():
        whole_run(name)


if __name__ == "__main__":
    main()
