"""Measure the envs' speed and memory against Gymnasium's classics and SUMO, in one run.

    pip install libsumo    # only for the SUMO row
    python scripts/benchmark_env.py

Both sides of a ratio take turns, and each keeps its best of several rounds of CPU time. Actions
are random and the resets that they cause are included.
"""

import itertools
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym

from mixed_traffic_env import make_config

ROUNDS = 7
Workload = Callable[[], float]  # does some work, and returns how many units of it


def single(env_id: str, steps: int = 10_000) -> Workload:
    """Step one env through `gym.make`'s usual wrappers."""
    env = gym.make(env_id)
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


def rates(*workloads: Workload) -> list[float]:
    """Return each workload's best units a second."""
    best = [0.0] * len(workloads)
    for _, (index, workload) in itertools.product(range(ROUNDS), enumerate(workloads)):
        start = time.process_time()
        units = workload()
        best[index] = max(best[index], units / (time.process_time() - start))
    return best


def compare(case: str, ours: Workload, peer: Workload) -> None:
    """Print both rates and their ratio."""
    mine, theirs = rates(ours, peer)
    print(f"{case:<50}{mine:>14,.0f}/s{theirs:>14,.0f}/s{mine / theirs:>8.2f} x", flush=True)


def growth(case: str, small: dict[str, Any], large: dict[str, Any]) -> None:
    """Print how many times the time and the peak memory grow from `small` to `large`."""
    workloads, peaks = [], []
    for size in (small, large):
        tracemalloc.start()
        envs = gym.make_vec("MixedPlatoon-v0", **size)
        envs.reset(seed=0)
        envs.step(envs.action_space.sample())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        count, n = size["num_envs"], size["n_vehicles"]
        workloads.append(vector("MixedPlatoon-v0", count, 601, n, n_vehicles=n))
    fast, slow = rates(*workloads)
    print(f"{case:<50}time {10 * fast / slow:5.1f} x   memory {peaks[1] / peaks[0]:5.1f} x")


def main() -> None:
    """Run every case."""
    print(f"{'':<50}{'ours':>16}{'peer':>16}{'ratio':>10}")
    compare("one env : Pendulum-v1", single("MixedPlatoon-v0"), single("Pendulum-v1"))
    cart_pole = vector("CartPole-v1", 1024)
    compare("1,024 envs : CartPole-v1", vector("MixedPlatoon-v0", 1024), cart_pole)
    filtered = vector("MixedPlatoon-v0", 1024, safety_filter=True)
    compare("1,024 envs with the filter : CartPole-v1", filtered, cart_pole)
    # No warm-up: its steps would be taken but not counted.
    ring = vector("MixedRing-v0", 256, 3001, 22, setup="flow-ring", warmup=0, safety_filter=True)
    try:
        with tempfile.TemporaryDirectory() as folder:
            for label, read in ("state read", True), ("state not read", False):
                compare(f"256 IDM rings : SUMO, {label}", ring, sumo_ring(Path(folder), read))
    except ImportError:
        print("SUMO is left out; to add it: pip install libsumo")
    for case, name, start in [
        ("100 to 1,000 envs", "num_envs", {"num_envs": 100, "n_vehicles": 3}),
        ("1,024 to 10,240 envs", "num_envs", {"num_envs": 1024, "n_vehicles": 3}),
        ("10 to 100 vehicles, 256 envs", "n_vehicles", {"num_envs": 256, "n_vehicles": 10}),
        ("100 to 1,000 vehicles, one env", "n_vehicles", {"num_envs": 1, "n_vehicles": 100}),
    ]:
        growth(case, start, start | {name: 10 * start[name]})


if __name__ == "__main__":
    main()
