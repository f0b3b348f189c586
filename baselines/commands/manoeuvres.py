"""`mixed-traffic manoeuvres`."""

import argparse
from collections import Counter
from pathlib import Path
from typing import Any

from baselines.commands.export import road_for
from mixed_traffic_env.command_line import add_road_arguments
from mixed_traffic_env.support.files import check_writable, write_whole

LINE = "{:<34} {:<11} {:>5} {:>12} {:>9} {:<16} {:>7}"


def add_command(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "drive one controller through stops, cut-ins, slopes and faults, on the set-up's car"
    description = f"{summary}. The exit status is 1 if any fails."
    parser = subparsers.add_parser("manoeuvres", help=summary, description=description)
    parser.add_argument(
        "controller", metavar="CONTROLLER", help="as for compare; it may need only its radar"
    )
    parser.add_argument(
        "--max-gap", type=float, metavar="M", help="the cap to make it for (default: the road's)"
    )
    parser.add_argument("--out", default="results", metavar="DIR", help="default: results")
    add_road_arguments(parser)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> int:
    from baselines.contest.formats import wrapped
    from baselines.controllers import build
    from baselines.manoeuvres import page
    from baselines.manoeuvres.cases import MANOEUVRES
    from baselines.manoeuvres.judging import judge

    config, path = road_for(args), Path(args.out, "manoeuvres.html")
    check_writable(path)
    first = build(args.controller, config, max_gap=args.max_gap)[0]
    outcomes = judge(first.policy, config.plain(), MANOEUVRES)
    seed = "" if first.training_seed is None else f" (training seed {first.training_seed})"
    heading = (
        f"{first.label}{seed} in Onboard, with no safety filter. The car brakes at up to "
        f"{config.max_brake:g} m/s2, with a lag of {config.actuator_lag:g} s. Its radar is "
        f"{config.message_delay:g} s late, with noise of {config.noise_of_gap:g} m and "
        f"{config.noise_of_speed:g} m/s."
    )
    counts = Counter(outcome.verdict for outcome in outcomes)
    failed = len(outcomes) - counts["pass"] - counts["unavoidable"]
    harsh = sum(outcome.comfort == "ABOVE" for outcome in outcomes)
    summary = (
        f"Passed: {counts['pass']}. Failed: {failed}. Unavoidable: {counts['unavoidable']}. "
        f"Above the ISO limits without need: {harsh}."
    )
    print(wrapped(heading, rest=""))
    for source in dict.fromkeys(manoeuvre.source for manoeuvre in MANOEUVRES):
        print("\n" + LINE.format(source, *page.COLUMNS[1:]))
        for outcome in outcomes:
            if outcome.manoeuvre.source == source:
                print(LINE.format(*page.row(outcome)))
    print("", wrapped(page.LEGEND, rest=""), "", summary, sep="\n")
    write_whole(path, page.render(heading, summary, outcomes))
    print(f"Plots: {path}")
    return int(failed > 0)
