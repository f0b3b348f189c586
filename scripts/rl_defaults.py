"""Train Stable-Baselines3's PPO and SAC on `setup="rl"` with no setting changed, and score them.

The score is the trained policy's cost over the humans', on episodes that training never saw.
Each result is written as it ends, and a second run goes on where the first one stopped.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import stable_baselines3
import torch

from mixed_traffic_env import Config, rollout
from mixed_traffic_env.support.files import write_whole

ROADS = {"platoon": "MixedPlatoon-v0", "ring": "MixedRing-v0"}
EVALUATION_SEEDS = range(1000, 1100)


def cost(config: Config, policy: object) -> tuple[float, int]:
    """Return the mean cost of an episode, and the number of collisions."""
    episodes = rollout(config, policy, EVALUATION_SEEDS)  # type: ignore[arg-type]
    return -float(np.mean([e.reward.sum() for e in episodes])), sum(e.collision for e in episodes)


def optimisers(model: Any) -> list[Any]:
    """Return the optimisers of a model's networks."""
    parts = [model.actor, model.critic] if hasattr(model, "actor") else [model.policy]
    return [part.optimizer for part in parts]


def run(algorithm: str, road: str, seed: int, steps: int) -> dict[str, float]:
    """Train one model, and return its cost before and after as shares of the humans'."""
    env, began = gym.make(ROADS[road], setup="rl"), time.process_time()
    config = env.get_wrapper_attr("config")
    model = getattr(stable_baselines3, algorithm)("MlpPolicy", env, seed=seed)
    (humans, _), (before, _) = cost(config, None), cost(config, model)
    for optimiser in optimisers(model):
        optimiser.param_groups[0]["fused"] = True  # the same updates, in less time

    def show(*_: object) -> bool:
        if model.num_timesteps % 10_000 == 0:
            share = cost(config, model)[0] / humans
            print(f"  {model.num_timesteps} steps: {share:.3f}", flush=True)
        return True

    after, collisions = cost(config, model.learn(steps, show))
    return {
        "untrained": round(before / humans, 3),
        "trained": round(after / humans, 3),
        "collisions": collisions,
        "cpu_s": round(time.process_time() - began),
    }


def main() -> None:
    """Run every combination that the result file lacks."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithms", nargs="+", default=["PPO", "SAC"])
    parser.add_argument("--roads", nargs="+", default=list(ROADS), choices=ROADS)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--out", type=Path, default=Path("results/rl-defaults.json"))
    args = parser.parse_args()
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # only saves time
    torch.set_flush_denormal(True)  # likewise
    results = json.loads(args.out.read_text()) if args.out.exists() else {}
    for algorithm in args.algorithms:
        for seed in args.seeds:
            for road in args.roads:
                name = f"{algorithm}, {road}, seed {seed}, {args.steps} steps"
                if name not in results:
                    results[name] = run(algorithm, road, seed, args.steps)
                    write_whole(args.out, json.dumps(results, indent=1))
                print(name, results[name], flush=True)


if __name__ == "__main__":
    main()
