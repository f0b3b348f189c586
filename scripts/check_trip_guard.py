"""Attack the trip guard with the worst-case search, and time it.

python scripts/check_trip_guard.py [--motions 2000] [--setup i24-measured] [--controllers NAME,...]
"""

import argparse
import time
from typing import Any

import numpy as np

import hinf_pi
from baselines.adversary.ride import worst_ride
from baselines.controllers import build
from mixed_traffic_env import Config, make_config

QUIET = {"gap_noise": 0, "speed_noise": 0}


class Hostile:
    """Full throttle, or commands that are drawn anew about once a second."""

    def __init__(self, config: Config, random: bool) -> None:
        self.cavs, self.random, self.rng = len(config.cavs), random, np.random.default_rng(0)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, **_: Any
    ) -> tuple[Any, Any]:
        actions = np.ones((len(observation), self.cavs)) if state is None else state
        if self.random:
            drawn = self.rng.uniform(-1, 1, actions.shape)
            actions = np.where(self.rng.random(actions.shape) < 0.1, drawn, actions)
        return actions, actions


def controller(name: str, config: Config) -> Any:
    if name in ("throttle", "random"):
        return Hostile(config, name == "random")
    return build(name, config, progress=False)[0].policy


def attack(setup: str, motions: int, names: list[str]) -> None:
    """The guard is always designed for the stated lag and delay, whatever the true car's."""
    print("| controller | row | true car | least gap, m | gain |\n|---|---|---|---|---|")
    cars: dict[str, tuple[dict[str, float], dict[str, float]]] = {
        "as stated": ({}, {}),
        "lag 0.1 s, delay 0.1 s": ({}, {"actuator_lag": 0.1, "message_delay": 0.1}),
        "no noise": ({**QUIET}, {}),
        "no noise, brakes of 5 m/s^2": ({**QUIET, "max_brake": 5}, {}),
    }
    for row in (1, 20):
        for words, (designed, true) in cars.items():
            stated = make_config(setup, n_vehicles=row, cavs=range(1, row + 1), **designed)
            for name in names:
                safe = hinf_pi.guard(controller(name, stated), stated, trip=True)
                worst = worst_ride(stated.replace(**true), safe, motions)
                found = f"{worst.gaps[0]:.3f} | {worst.gain:.5f}"
                print(f"| {name} | {row} | {words} | {found} |", flush=True)


def seconds_for(policy: Any, observation: Any, calls: int = 5000) -> float:
    """Return the least CPU time of a decision, over five rounds."""
    state, times = policy.predict(observation, None, np.ones(1, bool))[1], []
    going_on = np.zeros(1, bool)
    for _ in range(5):
        began = time.process_time()
        for _ in range(calls):
            state = policy.predict(observation, state, going_on)[1]
        times.append((time.process_time() - began) / calls)
    return min(times)


def benchmark() -> None:
    print("| cars | design and check, s | acc alone, us | guarded, us |\n|---|---|---|---|")
    for n in (3, 200, 10_000):
        config = make_config("i24-car", n_vehicles=n, cavs=range(1, n + 1, 25))
        acc, began = build("acc-untuned", config)[0].policy, time.process_time()
        safe = hinf_pi.guard(acc, config, trip=True)
        designed = time.process_time() - began
        observation = np.append(np.zeros(2 * n + 1), 15).astype(np.float32)[None]
        alone, guarded = (1e6 * seconds_for(policy, observation, 1000) for policy in (acc, safe))
        print(f"| {n} | {designed:.3f} | {alone:.1f} | {guarded:.1f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--motions", type=int, default=2000, help="0 only times the guard")
    parser.add_argument("--setup", default="i24-measured", help="default: i24-measured")
    parser.add_argument(
        "--controllers", default="throttle,random,pilot", help="default: %(default)s"
    )
    args = parser.parse_args()
    benchmark()
    if args.motions:
        attack(args.setup, args.motions, args.controllers.split(","))
