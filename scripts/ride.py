"""The ride in the CAV, among the default three cars, behind recorded heads.

    python scripts/ride.py trip.csv city.txt:mph ...

A unit after a colon is the file's `speed_unit`. The last column names the aims that `hinf-trip`
misses: a gap of 3 m, a time to collision of 3.5 s, braking and jerk no harsher than the human's,
the filter in under 0.1% of steps, no more fuel than `hinf`, and a certificate that covers 95%.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import hinf_pi
from mixed_traffic_env import Config, make_config, measure, read_trace, rollout
from mixed_traffic_env.command_line import run_command

COLUMNS = (
    *("recording", "gaps, m", "time to collision, s", "braking (human), m/s²"),
    *("jerk (human), m/s³", "filter", "fuel per km saved (`hinf`)", "covered (strictly)", "misses"),
)


def row(config: Config) -> list[str]:
    """Drive the human, `hinf` and `hinf-trip` behind one head."""
    policy: Any = hinf_pi.learn(config, trip=True).policy
    drivers = (None, hinf_pi.learn(config).policy, policy)
    episodes = [rollout(config, driver, [0])[0] for driver in drivers]
    human, hinf, ours = map(measure, episodes)
    covered = policy.coverage(episodes[-1])
    brake, jerk, fuel = "cav_max_brake_mps2", "cav_rms_jerk_mps3", "energy_per_km"
    aims = {
        "gap": ours["min_cav_gap_m"] >= 3,
        "time to collision": ours["cav_min_ttc_s"] >= 3.5,
        "braking": ours[brake] <= human[brake],
        "jerk": ours[jerk] <= human[jerk],
        "filter": ours["filter_share"] < 0.001,
        "fuel": ours[fuel] <= hinf[fuel],
        "covered": covered >= 0.95,
    }
    return [
        f"{ours['min_cav_gap_m']:.1f} to {ours['max_cav_gap_m']:.0f}",
        f"{ours['cav_min_ttc_s']:.1f}",
        f"{ours[brake]:.2f} ({human[brake]:.2f})",
        f"{ours[jerk]:.2f} ({human[jerk]:.2f})",
        f"{ours['filter_share']:.2%}",
        f"{1 - ours[fuel] / human[fuel]:.1%} ({1 - hinf[fuel] / human[fuel]:.1%})",
        f"{covered:.1%} ({policy.claim.covered(episodes[-1], strict=True).mean():.1%})",
        ", ".join(aim for aim, met in aims.items() if not met) or "none",
    ]


def run(args: argparse.Namespace) -> None:
    """Print a Markdown table."""
    print("| " + " | ".join(COLUMNS) + " |\n" + "|---" * len(COLUMNS) + "|")
    for argument in args.files:
        path, _, unit = argument.rpartition(":")
        if Path(argument).exists() or not path:
            path, unit = argument, ""
        config = make_config(head=read_trace(path, speed_unit=unit or None), safety_filter=True)
        print("| " + " | ".join([Path(path).stem, *row(config)]) + " |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", metavar="FILE[:UNIT]")
    parser.set_defaults(run=run)
    sys.exit(run_command(parser))
