"""Measure the envs' speed and memory against Gymnasium's classics and SUMO, in one run.

    python scripts/benchmark_env.py [peers] [views] [cores] [growth] [--release FOLDER]

Both sides of a ratio take turns, and the median of 15 rounds counts. Actions are random and the
resets that they cause are included. `cores` and `--release` take wall time, so they need an idle
machine; the rest take CPU time. `--release` names a checkout of another version, which runs in a
second process.
"""

import argparse
import hashlib
import itertools
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numba
import numpy as np

from mixed_traffic_env import make_config

ROUNDS = 15
LARGE = 16_384
PLATOON = "MixedPlatoon-v0"
ROOT = str(Path(__file__).resolve().parent.parent)
Workload = Callable[[], float]  # does some work, and returns how many units of it


def single(env_id: str, steps: int = 3000, **options: Any) -> Workload:
    """Step one env through `gym.make`'s usual wrappers."""
    env = gym.make(env_id, **options)
    env.reset(seed=0)
    actions = _random_actions(env)

    def run() -> float:
        for action in itertools.islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return run


def vector(env_id: str, count: int, steps: int = 1202, cars: int = 1, **options: Any) -> Workload:
    """Step a native vector env; the unit is one env's step, times `cars`."""
    envs = gym.make_vec(env_id, count, vectorization_mode="vector_entry_point", **options)
    envs.reset(seed=0)
    actions = _random_actions(envs)

    def run() -> float:
        for action in itertools.islice(actions, steps):
            envs.step(action)
        return steps * count * cars

    return run


def digest() -> Workload:
    """Play a batch through crashes and resets; the result is a checksum of all that it returned."""

    def run() -> float:
        envs, total = gym.make_vec(PLATOON, LARGE), hashlib.sha256()
        envs.reset(seed=0)
        for action in itertools.islice(_random_actions(envs), 650):
            for part in envs.step(action + np.float32(0.3))[:4]:
                total.update(part.tobytes())
        return int(total.hexdigest()[:12], 16)

    return run


def pooled(kind: str) -> Workload:
    """Step an env in each of two workers, after this process has stepped a large batch itself."""
    vector(PLATOON, LARGE, 2)()
    if kind == "SubprocVecEnv":
        from stable_baselines3.common.vec_env import SubprocVecEnv

        envs = SubprocVecEnv([partial(gym.make, PLATOON)] * 2, start_method="fork")
        envs.reset()
        return lambda: 2 * len([envs.step(np.zeros((2, 1))) for _ in range(500)])
    if kind == "joblib":
        from joblib import Parallel, delayed

        return lambda: sum(Parallel(2)(delayed(_batch_job)(job) for job in range(2)))
    pool = multiprocessing.get_context("fork").Pool(2)
    return lambda: sum(pool.map(_batch_job, range(2), 1))


def _batch_job(_: int) -> float:
    return vector(f"mixed_traffic_env:{PLATOON}", LARGE, 301)()


def _random_actions(env: Any) -> Any:
    env.action_space.seed(0)
    return itertools.cycle([env.action_space.sample() for _ in range(97)])


def sumo_ring(folder: Path, read_state: bool, steps: int = 3000) -> Workload:
    """Step Flow's ring in SUMO, with or without reading the speeds and positions."""
    import libsumo

    config = make_config("flow-ring")
    n, half = config.n_vehicles, config.circumference / 2
    roads = [("out", "a", "b", "0,0 100,0"), ("back", "b", "a", "100,5 0,5")]
    network = [
        f'<edge id="{name}" from="{start}" to="{end}"><lane id="{name}_0" index="0" speed="30" '
        f'length="{half}" shape="{shape}"/></edge>'
        for name, start, end, shape in roads
    ]
    network += [
        f'<junction id="{end}" type="unregulated" x="0" y="0" incLanes="{name}_0" intLanes=""/>'
        for name, _, end, _ in roads
    ]
    network += [
        f'<connection from="{first}" to="{second}" fromLane="0" toLane="0" dir="s" state="M"/>'
        for first, second in [("out", "back"), ("back", "out")]
    ]
    cars = [
        '<vType id="idm" carFollowModel="IDM" stepping="0.1" accel="1" decel="1.5" tau="1" '
        'minGap="2" length="5" maxSpeed="30" speedDev="0"/>',
        '<route id="0" edges="out back" repeat="20"/><route id="1" edges="back out" repeat="20"/>',
        *(
            f'<vehicle id="{i}" type="idm" route="{i % 2}" depart="0" insertionChecks="none" '
            f'departSpeed="0" departPos="{(i // 2 + 0.5) * 2 * half / n}"/>'
            for i in range(n)
        ),
    ]
    (folder / "net.xml").write_text(f'<net version="1.20">{"".join(network)}</net>')
    (folder / "cars.xml").write_text(f"<routes>{''.join(cars)}</routes>")
    command = ["sumo", "-n", str(folder / "net.xml"), "-r", str(folder / "cars.xml")]
    command += ["--step-length", "0.1", "--no-step-log", "--xml-validation", "never"]

    def run() -> float:
        libsumo.start(command)
        names = [str(i) for i in range(n)]
        for _ in range(steps):
            libsumo.simulationStep()
            for name in names if read_state else ():
                libsumo.vehicle.getSpeed(name), libsumo.vehicle.getLanePosition(name)
        driving = libsumo.vehicle.getIDCount()
        libsumo.close()
        if driving != n:
            raise RuntimeError(f"SUMO's ring holds {driving} cars instead of {n}")
        return steps * n

    return run


def elsewhere(folder: str, name: str, arguments: tuple[Any, ...]) -> Workload:
    """Run a workload of this file on the version in `folder`."""
    program = f"import sys, benchmark_env; run = benchmark_env.{name}(*{arguments})"
    program += "\nfor _ in sys.stdin: print(run(), flush=True)"
    paths = os.pathsep.join([os.path.abspath(folder), os.path.dirname(os.path.abspath(__file__))])
    child: Any = subprocess.Popen(
        [sys.executable, "-c", program],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": paths},
    )

    def run() -> float:
        print(file=child.stdin, flush=True)
        return float(child.stdout.readline())

    return run


def rates(
    ours: Workload, peer: Workload, clock: Callable[[], float] = time.process_time
) -> tuple[float, float]:
    """Return both sides' units a second, from the round whose ratio is the median."""

    def rate(workload: Workload) -> float:
        began = clock()
        return workload() / (clock() - began)

    rounds = [(rate(ours), rate(peer)) for _ in range(ROUNDS)]
    return sorted(rounds, key=lambda pair: pair[0] / pair[1])[ROUNDS // 2]


def compare(case: str, ours: Workload, peer: Workload, **timing: Any) -> None:
    """Print both rates and their ratio."""
    mine, theirs = rates(ours, peer, **timing)
    print(f"{case:<50}{mine:>14,.0f}/s{theirs:>14,.0f}/s{mine / theirs:>8.2f} x", flush=True)


def growth(case: str, small: dict[str, Any], large: dict[str, Any]) -> None:
    """Print how many times the time and the peak memory grow from `small` to `large`."""
    workloads, peaks = [], []
    for size in (small, large):
        tracemalloc.start()
        envs = gym.make_vec(PLATOON, **size)
        envs.reset(seed=0)
        envs.step(envs.action_space.sample())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        count, n = size["num_envs"], size["n_vehicles"]
        workloads.append(vector(PLATOON, count, 601, n, n_vehicles=n))
    fast, slow = rates(*workloads)
    print(f"{case:<50}time {10 * fast / slow:5.1f} x   memory {peaks[1] / peaks[0]:5.1f} x")


def peers() -> None:
    """Compare with Gymnasium's classics and SUMO."""
    compare("one env : Pendulum-v1", single(PLATOON), single("Pendulum-v1"))
    cart_pole = vector("CartPole-v1", 1024)
    compare("1,024 envs : CartPole-v1", vector(PLATOON, 1024), cart_pole)
    filtered = vector(PLATOON, 1024, safety_filter=True)
    compare("1,024 envs with the filter : CartPole-v1", filtered, cart_pole)
    # No warm-up: its steps would be taken but not counted.
    ring = vector("MixedRing-v0", 256, 3001, 22, setup="flow-ring", warmup=0, safety_filter=True)
    try:
        with tempfile.TemporaryDirectory() as folder:
            for label, read in ("state read", True), ("state not read", False):
                compare(f"256 IDM rings : SUMO, {label}", ring, sumo_ring(Path(folder), read))
    except ImportError:
        print("SUMO is left out; the extra sumo adds it")


def views() -> None:
    """Compare each named observation and reward, and the whole set-up `rl`, with the default."""
    options: Any
    choices = [{"observation": name} for name in ("scaled", "radar", "scaled-radar")]
    for options in *choices, {"reward": "energy"}, {"setup": "rl"}:
        for size, make in ("one env", single), ("1,024 envs", partial(vector, count=1024)):
            compare(f"{size}, {options} : default", make(PLATOON, **options), make(PLATOON))


def cores() -> None:
    """Compare a large batch on all cores with the same on one."""
    settings: Any = numba.config
    shared, threads = vector(PLATOON, LARGE, 601), settings.NUMBA_NUM_THREADS
    settings.NUMBA_NUM_THREADS = 1
    alone = vector(PLATOON, LARGE, 601)
    settings.NUMBA_NUM_THREADS = threads
    compare(f"16,384 envs, {threads} cores : one core", shared, alone, clock=time.perf_counter)


def release(folder: str) -> None:
    """Compare with another version, and check that both play the same episodes."""
    for case, make, arguments in [
        ("one env", single, (PLATOON, 20_000)),
        ("1,024 envs", vector, (PLATOON, 1024)),
        ("16,384 envs", vector, (PLATOON, LARGE, 601)),
    ]:
        both = (elsewhere(place, make.__name__, arguments) for place in (ROOT, folder))
        compare(f"{case} : the release", *both, clock=time.perf_counter)
    same = digest()() == elsewhere(folder, "digest", ())()
    print(f"16,384 envs play {'the same' if same else 'OTHER'} episodes, bit for bit")


def workers(folder: str) -> None:
    """Compare with another version inside two worker processes."""
    for kind in "SubprocVecEnv", "joblib", "fork":
        both = (elsewhere(place, "pooled", (kind,)) for place in (ROOT, folder))
        compare(f"two workers, {kind} : the release", *both, clock=time.perf_counter)


def growths() -> None:
    """Show how the cost grows with the batch and the platoon."""
    for case, name, start in [
        ("100 to 1,000 envs", "num_envs", {"num_envs": 100, "n_vehicles": 3}),
        ("1,024 to 10,240 envs", "num_envs", {"num_envs": 1024, "n_vehicles": 3}),
        ("10 to 100 vehicles, 256 envs", "n_vehicles", {"num_envs": 256, "n_vehicles": 10}),
        ("100 to 1,000 vehicles, one env", "n_vehicles", {"num_envs": 1, "n_vehicles": 100}),
    ]:
        growth(case, start, start | {name: 10 * start[name]})


def main() -> None:
    """Run the parts that are asked for, or all."""
    parts = {"peers": peers, "views": views, "cores": cores, "growth": growths}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--release", metavar="FOLDER")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    print(f"{'':<50}{'ours':>16}{'peer':>16}{'ratio':>10}")
    for name in arguments.parts or ([] if arguments.release else parts):
        parts[name]()
    if arguments.release:
        release(arguments.release)
        workers(arguments.release)


if __name__ == "__main__":
    main()
