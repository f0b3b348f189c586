"""Set the policy with a gap penalty beside linear ones. docs/results/learner.md shows the result.

python scripts/nonlinear_policy.py [--out FILE]
"""

import argparse
import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hinf_pi
from hinf_pi.models.linear import linear_model, optimal_gamma, swept_gain
from mixed_traffic_env import make_config, rollout
from mixed_traffic_env.command_line import run_command
from mixed_traffic_env.support.files import check_writable, write_whole


def compare(args: argparse.Namespace) -> None:
    check_writable(args.out)
    config = make_config(head="brake", duration=25)
    model = linear_model(config)
    optimum = optimal_gamma(model)
    designs = {
        "linear, default": hinf_pi.learn(config),
        "linear, 1.1 x optimum": hinf_pi.learn(config, gamma=1.1 * optimum),
        "gap_penalty=0.005": hinf_pi.learn(config, gap_penalty=0.005),
    }
    figure = Figure((9, 3), layout="constrained")
    law, gap, speed = figure.subplots(1, 3)
    states = np.outer(np.linspace(-12, 0, 61), np.eye(6)[0])
    for name, result in designs.items():
        policy, claim = result.policy, result.policy.claim
        episode = rollout(config, policy, [1_000_000])[0]
        small = swept_gain(model, policy.gain)
        print(
            f"{name}: smallest gap {episode.spacing.min():.2f} m, collision {episode.collision}, "
            f"small-signal gain {small:.4f} ({small / optimum:.3f} x optimum), certified "
            f"{result.gamma:.4f}, in its region {claim.contains(episode.state)}, a limit acts "
            f"{episode.limited[1:].sum() * config.dt:.1f} s\n{claim}"
        )
        law.plot(config.equilibrium_gaps()[0] + states[:, 0], policy.acceleration(states))
        gap.plot(episode.time, episode.spacing[:, 0], label=name)
        speed.plot(episode.time, episode.velocity[:, 0])
    speed.plot(episode.time, episode.head_velocity, "k", lw=1, label="head")
    law.set(xlabel="CAV's gap (m)", ylabel="command (m/s$^2$)", title="all else at equilibrium")
    gap.set(xlabel="time (s)", ylabel="CAV's gap (m)", title="brake, filter off", ylim=0)
    speed.set(xlabel="time (s)", ylabel="CAV's speed (m/s)", title="brake, filter off")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=90)
    write_whole(args.out, image.getvalue())


def main() -> int:
    parser = argparse.ArgumentParser(description="Compare the nonlinear policy with linear ones.")
    parser.add_argument("--out", type=Path, default=Path("results/nonlinear-policy.png"))
    parser.set_defaults(run=compare)
    return run_command(parser, None)


if __name__ == "__main__":
    raise SystemExit(main())
