"""The `hinf-pi` command."""

import argparse
import shlex
import sys
import textwrap
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hinf_pi.algorithm import LearningError
from hinf_pi.learning import ANOTHER_CAR, learn
from hinf_pi.model_free import record_log
from hinf_pi.options import Options
from hinf_pi.policy.claim import up
from hinf_pi.policy.controller import Policy
from hinf_pi.policy.file import opened
from hinf_pi.runs import Result
from mixed_traffic_env import __version__
from mixed_traffic_env.command_line import add_road_arguments, config_from_arguments, run_command
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.files import check_writable

_GAMMA = (
    "Gamma is the worst-case gain: how much cost (gap errors, speed errors and effort) any "
    "disturbance can cause, for its size. Lower is better."
)
_TRIP = "read only this stretch of a recording between long pauses"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="hinf-pi", description="Learn and verify H-infinity controllers for mixed traffic."
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, (summary, add_arguments, run) in _COMMANDS.items():
        command = subparsers.add_parser(name, help=summary, description=summary)
        command.set_defaults(run=run)
        add_arguments(command)
    try:
        return run_command(parser, argv)
    except LearningError as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        return 1


class _Trip(argparse.Action):
    """`--trip N` is the recordings' flag. Without N it is the old spelling of `--for-trips`."""

    def __call__(self, parser: object, args: Any, number: object, flag: object = None) -> None:
        if number is None:
            args.for_trips = True
        else:
            args.trip = number


def _add_learn(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="policy.json", metavar="FILE", help="default: %(default)s")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    add_road_arguments(parser)
    add = parser.add_argument_group("the design", conflict_handler="resolve").add_argument
    add(
        "--method", metavar="NAME", help="accelerated (default), or paper: Algorithm 1 as published"
    )
    add("--iterations", type=int, metavar="N", help="the most outer iterations (paper: 20)")
    add("--inner-iterations", type=int, metavar="N", help="inner steps to each of those (1)")
    add("--gamma", type=float, help="a gamma that is enough; a higher one gives a gentler feedback")
    add("--max-gain", type=float, metavar="K", help="a bound on each entry of the feedback K")
    add("--radius", type=float, metavar="M", help="certify humans' gaps this far from equilibrium")
    add("--robust", action="store_true", help="certify every driver within driver_ranges")
    add("--decentralised", action="store_true", help="each CAV uses only its own group")
    add("--decentralized", action="store_true", dest="decentralised", help=argparse.SUPPRESS)
    add("--sampled", action="store_true", help="certify the env's own steps, lag, delays and noise")
    add("--sensors", metavar="NAME", help="with --sampled: state (default), or radar alone")
    add("--log", metavar="FILE", help="learn from this log alone; gamma is then an estimate")
    add("--trip", action=_Trip, type=int, nargs="?", metavar="N", help=_TRIP)
    add("--for-trips", action="store_true", help="a radar-only law for all speeds from standstill")
    add("--max-gap", type=float, metavar="M", help="with --for-trips: the cap on the gap")
    add = parser.add_argument_group("sum-of-squares programs").add_argument
    add("--degree", type=int, metavar="D", help="of the value function: 2 (default), 4, ...")
    add("--solver", metavar="NAME", help="schur (default), clarabel or scs")
    add("--basis", metavar="NAME", help="V's terms: full (default), or paper for the 144-term form")
    add("--fit", metavar="NAME", help="quintic: design on the paper's fit of the drivers' curve")
    add(
        "--gap-penalty",
        type=float,
        metavar="W",
        help="weight on CAVs' s~^4, for a stiffer law; try 0.005",
    )


def _add_log(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="log.csv", metavar="FILE", help="default: %(default)s")
    parser.add_argument("--minutes", type=float, default=10, help="simulated time (default: 10)")
    parser.add_argument("--seed", type=int, default=0, help="of the signals and the noise")
    add_road_arguments(parser)


def _add_verify(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("policy", metavar="FILE", help="a saved policy or guard")


def _add_paper(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", default="results/paper", metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument(
        "--quick", action="store_true", help="a first look: a quadratic V, and longer steps"
    )


def _paper(args: argparse.Namespace) -> None:
    from hinf_pi.paper import reproduce  # it loads Matplotlib

    for line in reproduce(Path(args.out).expanduser(), args.quick, sys.stderr.isatty()):
        print(_wrapped(line), flush=True)


def _learn(args: argparse.Namespace) -> None:
    check_writable(args.out)
    config = config_from_arguments(args)
    given = {name: getattr(args, name, None) for name in Options.model_fields}
    given["trip"] = args.for_trips
    options = {name: value for name, value in given.items() if value is not None}
    began = time.perf_counter()
    result = learn(config, **options, progress=not args.quiet)
    seconds = time.perf_counter() - began
    result.policy.save(args.out)
    _say(*_summary(result), "", f"Saved {args.out}, learned in {seconds:.1f} s.")
    if result.policy.certified:
        _say(f"To check the proof again: hinf-pi verify {shlex.quote(args.out)}")
    if result.interrupted:
        raise KeyboardInterrupt  # a script must not go on with a half-learned policy
    if args.gamma and result.gamma > args.gamma:
        raise InputError(f"--gamma {args.gamma:g} was not reached; raise it or --iterations")


def _summary(result: Result) -> list[str]:
    policy, steps = result.policy, [up(gamma) for gamma in result.history]
    kind = "Certified gamma" if policy.certified else "Estimated gamma (not a certificate)"
    first, notes = _split_notes(policy)
    lines = [f"{kind}: {up(result.gamma)}", *first, *_gamma_words(policy), f"  {result.message}"]
    if len(steps) > 1:
        shown = steps if len(steps) <= 6 else [*steps[:4], "...", steps[-1]]
        lines.append(
            f"  Gamma by iteration, from the first controller to the last: {', '.join(shown)}"
        )
    if policy.certified:
        lines += ["", str(policy.claim)]
    return lines + [f"Note: {note}" for note in notes]


def _split_notes(policy: Policy) -> tuple[list[str], list[str]]:
    """Return the lines that must come before the claim, and the other notes."""
    notes = [" ".join(note.split()) for note in policy.notes]
    first = [note for note in notes if note.startswith(ANOTHER_CAR)]
    return [f"  {note}" for note in first], [note for note in notes if note not in first]


def _gamma_words(policy: Policy) -> list[str]:
    """A trip design's gamma is another gain, which its claim explains."""
    return [] if policy.certified and policy.claim.ride else [f"  {_GAMMA}"]


def _verify(args: argparse.Namespace) -> None:
    policy = opened(args.policy, check=True)
    first, others = _split_notes(policy)
    notes = [f"Note from the file: {note}" for note in others]
    verdict = f"{args.policy}: the certificate holds.\n  Check that the model below is yours."
    _say(verdict, *(f"  Note from the file:{note[1:]}" for note in first))
    _say(*_gamma_words(policy), "", str(policy.claim), *notes)


def _log(args: argparse.Namespace) -> None:
    if args.head is not None:
        raise InputError(f"--head {args.head}: a log's head makes its own motion; leave it out")
    config = config_from_arguments(args)
    check_writable(args.out)
    log = record_log(config, minutes=args.minutes, seed=args.seed)
    log.save(args.out)
    print(f"Wrote {args.out}: {log.duration:.0f} s of {config.n_vehicles} followers.")


def _say(*texts: str) -> None:
    """Print wrapped lines, without any control character that a file's text may hold."""
    print("\n".join(map(_wrapped, "\n".join(texts).split("\n"))))


def _wrapped(line: str) -> str:
    indent = " " * (len(line) - len(line.lstrip()) + 2)
    plain = "".join(filter(str.isprintable, line))
    return textwrap.fill(
        plain, 100, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


_COMMANDS = {
    "paper": ("run the paper's two cases, and draw its figures", _add_paper, _paper),
    "learn": ("learn a certified controller, and save it", _add_learn, _learn),
    "verify": ("check a certificate with no solver; exit 0 only if it holds", _add_verify, _verify),
    "log": ("simulate a platoon under probing signals, for `learn --log`", _add_log, _log),
}

if __name__ == "__main__":
    sys.exit(main())
