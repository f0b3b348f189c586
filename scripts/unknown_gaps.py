"""Measure what it costs a robust controller not to know each driver's equilibrium gap.

    python scripts/unknown_gaps.py

Each episode draws its drivers from the default ranges. With unknown gaps, the CAVs measure each
gap from the nominal driver's equilibrium. The cost is always that of the true deviations.
"""

import numpy as np

import hinf_pi
from mixed_traffic_env import Config, make_config, measure, rollout

SEEDS = range(1_000_000, 1_000_200)


def row(config: Config, policy: hinf_pi.Policy) -> str:
    """Return the figures on random waves, and the CAVs' lasting gap error behind a steady head."""
    metrics = [measure(episode) for episode in rollout(config, policy, SEEDS)]
    returns, gains, gaps, collisions = (
        np.array([entry[name] for entry in metrics])
        for name in ("return", "attenuation", "min_cav_gap_m", "collision")
    )
    settled = rollout(config.replace(head="steady", duration=200), policy, SEEDS)
    errors = np.abs([episode.state[-1, 0::2][config.is_cav] for episode in settled])
    return (
        f"{returns.mean():.2f} | {gains.mean():.3f} | {gains.max():.3f} | {gaps.min():.1f} | "
        f"{collisions.sum()} | {errors.mean():.2f} | {errors.max():.2f}"
    )


def main() -> None:
    print(
        "| set-up | gamma | gaps | mean return | mean gain | largest gain | smallest CAV gap, m "
        "| collisions | mean gap error, m | largest, m |\n" + "|---" * 10 + "|"
    )
    for setup in ("paper", "paper-15"):
        config = make_config(setup, random_drivers=True, safety_filter=True)
        policy = hinf_pi.learn(config, robust=True).policy
        for name, known in (("known", True), ("unknown", False)):
            figures = row(config.replace(known_gaps=known), policy)
            print(f"| `{setup}` | {policy.gamma:.3f} | {name} | {figures} |")


if __name__ == "__main__":
    main()
