"""`mixed-traffic score`."""

import argparse
from pathlib import Path
from typing import Any

from mixed_traffic_env.command_line import MODULE_OBJECT, imported
from mixed_traffic_env.errors import InputError

EPISODES = 10


def add_command(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "put an agent of MixedJam-v0 in every CAV of i24-measured, beside the table to beat"
    parser = subparsers.add_parser("score", help=summary, description=summary)
    add = parser.add_argument
    add("model", help="sb3:MODEL.zip, which holds pickle, or module:object")
    add("--messages", action="store_true", help="it was trained with messages=True")
    add("--episodes", type=int, default=EPISODES, metavar="N", help="default: %(default)s")
    add("--out", default="results", metavar="DIR", help="for the report (default: results)")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Race the model on the evaluation seeds, against those who have the same information."""
    from baselines import compare
    from baselines.commands.compare import show
    from baselines.controllers import Contestant, sb3_files
    from baselines.jam_task.agents import SETUP, as_driver

    if args.model.startswith(sb3_files.PREFIX):
        model = sb3_files.bare_policy(Path(args.model.removeprefix(sb3_files.PREFIX)).expanduser())
    elif MODULE_OBJECT.fullmatch(args.model):
        model = imported(args.model, f"the model {args.model!r}")
    else:
        raise InputError(f"model={args.model!r}; give sb3:MODEL.zip or module:object")
    kind = "-connected" if args.messages else ""
    yours = Contestant("yours", as_driver(model, messages=args.messages))
    entries = ["human", f"acc{kind}+guard", f"pilot{kind}", yours]
    options = {"episodes": args.episodes, "safety_filter": False, "out": args.out}
    show(compare(SETUP, controllers=entries, **options), args.out)
