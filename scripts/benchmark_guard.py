"""Measure the guard: its price in mean cost, its worst case, its time, and training under it.

python scripts/benchmark_guard.py {means,roads,search,time,train} [--budget N] [--steps N]
"""

import argparse
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import hinf_pi
from baselines.adversary.search import search
from baselines.controllers import Contestant, build
from baselines.controllers.guarded import guarded
from baselines.episodes import evaluation_seeds
from hinf_pi.guarding.design import optimum
from hinf_pi.guarding.request import certified_law, model_of
from mixed_traffic_env import Config, Episode, make_config, rollout
from mixed_traffic_env.command_line import run_command

CONFIG = make_config(safety_filter=True)
SEEDS = evaluation_seeds(CONFIG, None, 0)
RATIOS = (1.05, 1.1, 1.15, 1.25)
ROADS: dict[str, dict[str, Any]] = {
    "15 cars, 5 CAVs": {"n_vehicles": 15, "cavs": (1, 4, 7, 10, 13)},
    "random drivers": {"random_drivers": True},
    "ring of 20": {"road": "ring"},
}


class FullThrottle:
    def predict(self, observation: Any, **_: Any) -> tuple[Any, None]:
        return np.ones((len(observation), 1)), None


def enter(name: str) -> list[Contestant]:
    return [Contestant(name, FullThrottle())] if name == "full throttle" else build(name, CONFIG)


def score(contestants: Sequence[Contestant], config: Config = CONFIG) -> str:
    """Return the mean return, and for a guard how many episodes its claim covers."""
    runs = [(one.policy, run) for one in contestants for run in rollout(config, one.policy, SEEDS)]
    text = f"{np.mean([run.reward.sum() for _, run in runs]):.3f}"
    if contestants[0].gamma:
        text += f" ({sum(policy.coverage(run) == 1 for policy, run in runs)}/{len(runs)})"
    return f"{text:>18}"


def means(args: argparse.Namespace) -> None:
    lowest = optimum(model_of(CONFIG))
    print(f"Mean return (episodes covered), for gamma as a multiple of the optimum, {lowest:.4f}")
    print(f"{'':14}{'unguarded':>18}" + "".join(f"{ratio:18}" for ratio in RATIOS))
    for name in ("ppo", "lqr", "mpc", "thrifty", "full throttle"):
        contestants = enter(name)
        alone = " " * 18 if name in ("thrifty", "full throttle") else score(contestants)
        cells = (score(guarded(contestants, CONFIG, ratio * lowest)) for ratio in RATIOS)
        print(f"{name:14}{alone}{''.join(cells)}")


def roads(args: argparse.Namespace) -> None:
    print(f"{'Mean return':16}{'gamma':>8}{'lqr':>18}{'lqr+guard':>18}{'certified law':>18}")
    for name, fields in ROADS.items():
        config = make_config(safety_filter=True, **fields)
        (safe,) = guarded(lqr := build("lqr", config), config)
        law = Contestant("law", certified_law(config, robust=config.random_drivers))
        cells = (score(entered, config) for entered in (lqr, [safe], [law]))
        print(f"{name:16}{safe.gamma:8.3f}{''.join(cells)}")


def worst_case(name: str, policy: Any, covers: Callable[[Episode], bool], budget: int) -> None:
    found = search(CONFIG, policy, budget, covers)
    print(
        f"{name:20} {len(found.covered_gains)} of {budget} motions covered, worst gain "
        f"{found.covered_gains.max(initial=0):.5f}; of all {found.gain:.5f}; "
        f"{found.collisions} collisions"
    )


def searches(args: argparse.Namespace) -> None:
    """Without a guard, "covered" counts the motions in which no limit and no filter acted."""
    for name in ("hinf", "ppo", "lqr"):
        policy = enter(name)[0].policy
        worst_case(name, policy, lambda run: not (run.filtered | run.limited).any(), args.budget)
    for name in ("ppo", "lqr", "thrifty", "full throttle"):
        safe = guarded(enter(name), CONFIG)[0].policy
        worst_case(f"{name}+guard", safe, partial(is_covered, safe), args.budget)
    print(f"gamma is {safe.gamma:.5f}")


def is_covered(safe: Any, episode: Episode) -> bool:
    return bool(safe.claim.coverage(episode) == 1)


def microseconds(policies: Sequence[Any]) -> list[float]:
    """Return the CPU time of each policy's decision on one observation: the best of nine turns."""
    (episode,) = rollout(CONFIG, policies[0], SEEDS[:1])
    seen = np.column_stack([episode.state, episode.disturbance, episode.equilibrium_speed])
    rows, going_on = list(seen.astype(np.float32)[:, None]), np.zeros(1, bool)

    def turn(policy: Any) -> float:
        state, began = None, time.process_time()
        for row in rows:
            _, state = policy.predict(row, state=state, episode_start=going_on, deterministic=True)
        return 1e6 * (time.process_time() - began) / len(rows)

    return list(np.min([[turn(policy) for policy in policies] for _ in range(9)], axis=0))


def times(args: argparse.Namespace) -> None:
    ppo = enter("ppo")[0].policy
    policies = [hinf_pi.learn(CONFIG).policy, ppo, hinf_pi.guard(ppo, CONFIG)]
    hinf, alone, safe = microseconds(policies)
    print(f"One decision in microseconds: hinf {hinf:.1f}, ppo {alone:.1f}, guarded {safe:.1f}")
    print(f"The guard adds {safe - alone:.1f}, or {(safe - alone) / hinf:.2f} times hinf's.")


def training(args: argparse.Namespace) -> None:
    """Train PPO under the default wrapper, and score it behind the same guard as it goes."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    make = partial(gym.make, "MixedPlatoon-v0", setup="rl")
    env = VecNormalize(make_vec_env(make, 16, wrapper_class=hinf_pi.GuardWrapper), norm_obs=False)
    quiet = {"log_std_init": -1.5}  # exploring is paid from the budget too
    model = PPO("MlpPolicy", env, 1e-3, 128, 512, policy_kwargs=quiet, seed=0)
    safe = hinf_pi.guard(model, env)
    for turn in range(5):
        model.learn(args.steps // 4 if turn else 0, reset_num_timesteps=False)
        print(f"{model.num_timesteps:7} steps:{score([Contestant('ppo', safe, gamma=safe.gamma)])}")


PARTS = {"means": means, "roads": roads, "search": searches, "time": times, "train": training}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--budget", type=int, default=2000, help="motions in each search")
    parser.add_argument("--steps", type=int, default=200_000, help="of each training run")
    parser.set_defaults(run=lambda args: PARTS[args.part](args))
    raise SystemExit(run_command(parser, None))
