"""`mixed-traffic compare`."""

from __future__ import annotations

import argparse
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.commands import (
    add_contest_arguments,
    add_term_arguments,
    contest_arguments,
    contest_parser,
    flag,
    given_options,
    term_arguments,
)
from mixed_traffic_env import InputError
from mixed_traffic_env.command_line import (
    REGISTER,
    add_road_arguments,
    config_from_arguments,
    import_modules,
    register_named,
)

if TYPE_CHECKING:
    from baselines.contest.comparison import Comparison
    from baselines.contest.record import Request

FROM_THE_RECORD = "cannot go with --rerun, which takes it from the record"


def add_command(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "race controllers on the same episodes, and write a report"
    parser = contest_parser(subparsers, "compare", summary)
    defaults = "human,lqr,hinf,ppo,ppo+guard, or those that suit the road, such as hinf-trip"
    add_contest_arguments(parser, defaults, 160)
    add_term_arguments(parser)
    parser.add_argument(
        "--gap-curve",
        metavar="M,M",
        help="on trips, make and run the controllers again for each of these caps on the gap",
    )
    parser.add_argument(
        "--seed", type=int, metavar="K", help="which block of episodes (default: 0)"
    )
    parser.add_argument("--out", default="results", metavar="DIR", help="default: results")
    parser.add_argument(
        "--rerun",
        metavar="RECORD",
        help="repeat the comparison in a record.json or report.html, and check its numbers",
    )
    add_road_arguments(parser)
    parser.set_defaults(run=lambda args: _run(args, parser))


def _run(args: argparse.Namespace, parser: argparse.ArgumentParser) -> int:
    from baselines.comparing import run
    from baselines.contest.comparison import Interrupted

    try:
        if args.rerun is not None:
            return _rerun(args, parser)
        comparison = run(_request(args), args.out, True)
    except Interrupted as stop:
        show(stop.comparison, args.out)
        raise
    show(comparison, args.out)
    return int(comparison.failed)


def _request(args: argparse.Namespace) -> Request:
    from baselines.contest.record import Request
    from baselines.contest.rules import terms_of

    try:
        caps = [float(cap) for cap in (args.gap_curve or "").replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--gap-curve {args.gap_curve}: give metres, such as 40,80,120") from None
    terms = terms_of(gap_curve=caps, **term_arguments(args))
    config, keywords = contest_arguments(args)
    del keywords["safety_filter"]  # the road has it
    return Request.of(config, seed=args.seed or 0, terms=terms, **keywords)


def _rerun(args: argparse.Namespace, parser: argparse.ArgumentParser) -> int:
    from baselines.comparing import run
    from baselines.contest import record

    keys = {text.partition("=")[0].strip() for text in args.set}
    allowed = {"rerun", "out", "controllers", "modules", *REGISTER}
    if keys <= set(record.FUNCTIONS):
        allowed.add("set")
    if stray := given_options(args, parser) - allowed:
        raise InputError(f"{flag(min(stray))} {FROM_THE_RECORD}")
    recorded, out = record.read(args.rerun), Path(args.out)
    import_modules(args)
    for key in REGISTER:  # a record names a user's driver or head, but may not import it
        if getattr(args, key) not in (None, recorded.config.get(key)):
            raise InputError(f"{flag(key)} {FROM_THE_RECORD}")
        register_named(key, getattr(args, key))
    source = Path(args.rerun).expanduser().resolve()
    if out.expanduser().resolve() in (source, source.parent):
        out /= "rerun"  # the evidence must outlive the check
    functions = {key: getattr(config_from_arguments(args), key) for key in keys}
    comparison = run(recorded.request(args.controllers, **functions), out, True)
    show(comparison, out)
    same, verdict = recorded.check(comparison)
    print(verdict, file=sys.stdout if same else sys.stderr)
    return 0 if same else 1


def _by_clauses(text: str) -> str:
    """Wrap a text between its clauses, where they fit."""
    from baselines.contest.formats import wrapped

    return wrapped(re.sub("(?<!;) ", "\0", text)).replace("\0", " ")


def show(comparison: Comparison, out: str | Path) -> None:
    """Print the table, the findings and where the report is."""
    from baselines.contest.formats import legend, wrapped
    from baselines.report.findings import cast, heading, in_brief

    parts = (
        _by_clauses(heading(comparison)),
        legend(cast(comparison)),
        comparison.text(explained=True),
    )
    print(*parts, sep="\n\n", end="\n\n")
    if findings := in_brief(comparison):
        print("Findings:", *(wrapped(line, "- ") for line in findings), "", sep="\n")
    print(f"Report: {Path(out, 'report.html')}")
