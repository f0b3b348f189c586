"""The table to beat in `MixedJam-v0`, and the env's speed beside the plain vector env's.

python scripts/jam_task.py speed
python scripts/jam_task.py train ppo.zip [--steps 200000] [--seed 0]
python scripts/jam_task.py table ppo.zip [--limit]
"""

import argparse
import time

import gymnasium as gym
import numpy as np

from baselines.commands.score import EPISODES
from baselines.controllers import build
from baselines.episodes import evaluation_seeds
from baselines.jam_task.agents import SETUP, as_driver, task_road
from mixed_traffic_env import Episode, make_config, measure, rollout


def speed() -> None:
    """Print the task's steps a second over those of `MixedPlatoon-v0` on the same road."""
    for count, road in (256, task_road(n_vehicles=25, cavs=[1])), (64, task_road()):
        seconds = []
        for name in ("MixedPlatoon-v0", "MixedJam-v0"):
            envs = gym.make_vec(name, count, setup=road)
            envs.reset(seed=0)
            actions, times = np.zeros((count, len(road.cavs))), []
            for _ in range(5):
                began = time.process_time()
                for _ in range(200):
                    envs.step(actions)
                times.append(time.process_time() - began)
            seconds.append(min(times))
        print(f"{count} envs of {road.n_vehicles} cars: {seconds[0] / seconds[1]:.2f}")


def train(path: str, steps: int, seed: int) -> None:
    """Train PPO with no setting changed, on eight copies of the env."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env

    model = PPO("MlpPolicy", make_vec_env("MixedJam-v0", 8, seed=seed), seed=seed)
    try:
        model.learn(steps)
    finally:
        model.save(path)


def table(path: str, limit: bool) -> None:
    """Print each controller's figures on the evaluation seeds."""
    from stable_baselines3 import PPO

    road = make_config(SETUP, safety_filter=False)
    seeds = evaluation_seeds(road, EPISODES, 0)

    def mean(episodes: list[Episode], name: str) -> float:
        return float(np.mean([measure(episode)[name] for episode in episodes]))

    def show(label: str, episodes: list[Episode]) -> None:
        saving = mean(humans, "energy_per_km") / mean(episodes, "energy_per_km") - 1
        distance = mean(episodes, "distance_m") / mean(humans, "distance_m")
        gap = max(episode.spacing[:, road.is_cav].max() for episode in episodes)
        jerk = mean(episodes, "cav_rms_jerk_mps3")
        print(f"| {label} | {saving:.1%} | {distance:.1%} | {gap:.0f} | {jerk:.2f} |", flush=True)

    print("| controller | saving | distance | largest gap, m | rms jerk, m/s³ |")
    show("humans", humans := rollout(road, None, seeds))
    for label, model in ("an action of 0", lambda seen: [0.0]), ("PPO", PPO.load(path)):
        show(label, rollout(task_road(), as_driver(model), seeds))
    for name in ("acc+guard", "pilot", "acc-connected+guard", "pilot-connected"):
        show(f"`{name}`", rollout(road, build(name, road)[0].policy, seeds))
    if limit:
        from baselines.pilot.limit import drive_with_foresight

        show("the limit", drive_with_foresight(road, seeds))


def main() -> None:
    """Run one of the three."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("speed", "train", "table"))
    parser.add_argument("model", nargs="?", default="ppo.zip")
    parser.add_argument("--steps", type=int, default=200_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--limit", action="store_true", help="needs the extra pilot")
    args = parser.parse_args()
    if args.what == "speed":
        speed()
    elif args.what == "train":
        train(args.model, args.steps, args.seed)
    else:
        table(args.model, args.limit)


if __name__ == "__main__":
    main()
