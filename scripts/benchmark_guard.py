"""Measure the guard on the default road: its price in mean cost, its worst case and its time.

python scripts/benchmark_guard.py [--budget MOTIONS]
"""

import argparse
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

import hinf_pi
from baselines.adversary.search import search
from baselines.controllers import Contestant, build
from baselines.controllers.guarded import guarded
from baselines.groundwork.batches import evaluation_seeds
from hinf_pi.guarding.design import optimum
from hinf_pi.guarding.request import model_of
from mixed_traffic_env import make_config, rollout
from mixed_traffic_env.command_line import run_command

CONFIG = make_config(safety_filter=True)
SEEDS = evaluation_seeds(CONFIG, None, 0)
RATIOS = (1.05, 1.1, 1.15, 1.25)


class FullThrottle:
    def predict(self, observation: Any, **_: Any) -> tuple[Any, None]:
        return np.ones((len(observation), 1)), None


def score(contestants: Sequence[Contestant]) -> str:
    """Return the mean return, and for a guard how many episodes its claim covers."""
    runs = [(one.policy, run) for one in contestants for run in rollout(CONFIG, one.policy, SEEDS)]
    text = f"{np.mean([run.reward.sum() for _, run in runs]):.3f}"
    if contestants[0].gamma:
        text += f" ({sum(policy.claim.coverage(run) == 1 for policy, run in runs)}/{len(runs)})"
    return f"{text:>18}"


def worst_cases(name: str, contestant: Contestant, budget: int) -> None:
    safe = guarded([contestant], CONFIG)[0].policy
    found = search(CONFIG, safe, budget, lambda episode: safe.claim.coverage(episode) == 1)
    print(
        f"{name:14} {len(found.covered_gains)} of {budget} motions covered, worst gain "
        f"{found.covered_gains.max(initial=0):.5f}; of all {found.gain:.5f}; gamma {safe.gamma:.5f}"
    )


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


def measure(args: argparse.Namespace) -> None:
    entered = {name: build(name, CONFIG) for name in ("ppo", "lqr", "mpc", "thrifty")}
    entered["full throttle"] = [Contestant("full throttle", FullThrottle())]
    lowest = optimum(model_of(CONFIG))
    print(f"Mean return (episodes covered), for gamma as a multiple of the optimum, {lowest:.4f}")
    print(f"{'':14}{'unguarded':>18}" + "".join(f"{ratio:18}" for ratio in RATIOS))
    for name, contestants in entered.items():
        alone = " " * 18 if name in ("thrifty", "full throttle") else score(contestants)
        cells = (score(guarded(contestants, CONFIG, ratio * lowest)) for ratio in RATIOS)
        print(f"{name:14}{alone}{''.join(cells)}")

    ppo = entered["ppo"][0].policy
    hinf, alone, safe = microseconds(
        [hinf_pi.learn(CONFIG).policy, ppo, hinf_pi.guard(ppo, CONFIG)]
    )
    print(f"\nOne decision in microseconds: hinf {hinf:.1f}, ppo {alone:.1f}, guarded {safe:.1f}")
    print(f"The guard adds {safe - alone:.1f}, or {(safe - alone) / hinf:.2f} times hinf's.\n")
    for name in ("ppo", "lqr", "thrifty", "full throttle") if args.budget else ():
        worst_cases(name, entered[name][0], args.budget)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=2000, help="of each search; 0 for none")
    parser.set_defaults(run=measure)
    raise SystemExit(run_command(parser, None))
