"""Check the sampled design at full size: its gamma, its time, its coverage and its worst case.

    python scripts/benchmark_sampled.py [--search]

The time covers learning, saving and verifying. The optimum is the least gamma of the linearised
road for any law that knows the state, with w held over a step and the cost on the commands; SciPy's
Riccati solver finds it, apart from the design's own code. The norm is python-control's largest
singular value of the linearised loop. Coverage is the mean over 32 episodes behind `random`.
"""

import argparse
import math
import tempfile
import time
from pathlib import Path
from typing import Any

import control
import numpy as np
from scipy import linalg, signal

import hinf_pi
from baselines.adversary.search import search
from baselines.aims.practice import FIRST_EVALUATION_SEED
from hinf_pi.models.linear import linear_model
from mixed_traffic_env import Config, make_config, rollout

ROADS: dict[str, dict[str, Any]] = {
    "3": {},
    "8": {"n_vehicles": 8, "cavs": (3, 6)},
    "15": {"setup": "paper-15"},
}
TIMINGS = ((0.0, 0.0), (0.3, 0.2), (0.5, 0.4), (0.8, 0.6))  # lag and delay in s
CAR: dict[str, Any] = {"actuator_lag": 0.3, "message_delay": 0.2}
SEEDS = range(FIRST_EVALUATION_SEED, FIRST_EVALUATION_SEED + 32)


def cases() -> list[tuple[str, Config, dict[str, Any]]]:
    found: list[tuple[str, Config, dict[str, Any]]] = []
    for n, road in ROADS.items():
        for lag, delay in TIMINGS:
            config = make_config(**road, actuator_lag=lag, message_delay=delay)
            found.append((f"n = {n}, lag {lag}, delay {delay}", config, {}))
        real = make_config(**road | CAR)
        found.append((f"n = {n}, radars", real, {"sensors": "radar"}))
        found.append((f"n = {n}, robust", real.replace(random_drivers=True), {"robust": True}))
        found.append((f"n = {n}, IDM", real.replace(driver="idm"), {}))
    for reaction in (0.3, 0.5, 0.7, 0.8, 1.0):
        found.append((f"n = 3, reaction {reaction}", make_config(reaction_delay=reaction), {}))
    return found


def optimum(config: Config) -> float:
    """Bisect on the discrete game; NaN with a reaction time, which this model leaves out."""
    if config.reaction_delay:
        return math.nan
    plant, lag = linear_model(config), config.actuator_lag
    A, B, E, m = plant.A, plant.B, plant.E, len(plant.R)
    if lag:
        A = np.block([[A, B], [np.zeros(B.T.shape), -np.eye(m) / lag]])
        B, E = np.vstack([0 * B, np.eye(m) / lag]), np.pad(E, ((0, m), (0, 0)))
    A, inputs, *_ = signal.cont2discrete((A, np.hstack([B, E]), A[:1], 0), config.dt)
    B, E = np.hsplit(inputs, [m])
    for _ in range(round(config.message_delay / config.dt)):
        A = np.pad(np.hstack([A, B]), ((0, m), (0, 0)))
        B, E = np.vstack([0 * B, np.eye(m)]), np.pad(E, ((0, m), (0, 0)))
    Q, low, high = np.pad(plant.Q, (0, len(A) - len(plant.Q))), 0.1, 1.0
    while high - low > 5e-5:
        gamma = (low + high) / 2
        R, F = linalg.block_diag(plant.R, -(gamma**2)), np.hstack([B, E])
        try:
            P = linalg.solve_discrete_are(A, F, Q, R)
            pull = F.T @ P @ A
            miss = A.T @ P @ A - P + Q - pull.T @ np.linalg.solve(R + F.T @ P @ F, pull)
            solved = abs(miss).max() < 1e-8 and np.linalg.eigvalsh(P)[0] > -1e-8
            solved = solved and (E.T @ P @ E).item() < gamma**2
        except (np.linalg.LinAlgError, ValueError):
            solved = False
        low, high = (low, gamma) if solved else (gamma, high)
    return high


def row(name: str, config: Config, options: dict[str, Any], searched: bool) -> str:
    began = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        policy = hinf_pi.learn(config, sampled=True, progress=False, **options).policy
        policy.save(Path(folder, "policy.json"))
        claim: Any = hinf_pi.verify(Path(folder, "policy.json"))
    seconds, least = time.process_time() - began, optimum(config)
    frequencies = np.geomspace(1e-4, 0.99 * math.pi / config.dt, 300)
    norm = control.singular_values_response(policy.to_control(), frequencies).magnitude.max()
    covered = np.mean([policy.coverage(episode) for episode in rollout(config, policy, SEEDS)])
    worst = math.nan
    if searched:
        gains = search(config, policy, covers=lambda episode: policy.coverage(episode) == 1)
        worst = gains.covered_gains.max(initial=0)
    figures = (claim.gamma, least, claim.gamma / least, norm, worst)
    return (
        f"{name:28}{''.join(f'{figure:9.4f}' for figure in figures)}{claim.noise_gain:7g}"
        f"{claim.radius:7g}{covered:9.3f}{seconds:7.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--search", action="store_true", help="search for each worst case too")
    parser.add_argument(
        "--only", default="", metavar="TEXT", help="the cases with this in their name"
    )
    args = parser.parse_args()
    ideal = make_config()
    default = hinf_pi.learn(ideal).policy
    covered = np.mean([default.coverage(episode) for episode in rollout(ideal, default, SEEDS)])
    print(f"The default design covers {covered:.3f} on the ideal car.")
    print(f"{'':28}    gamma  optimum    ratio     norm   search  noise radius  covered  CPU s")
    for name, config, options in cases():
        if args.only in name:
            print(row(name, config, options, args.search), flush=True)


if __name__ == "__main__":
    main()
