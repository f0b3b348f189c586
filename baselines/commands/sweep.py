"""`mixed-traffic sweep`."""

from __future__ import annotations

import argparse
import sys
import tomllib
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.commands import (
    add_contest_arguments,
    add_term_arguments,
    contest_arguments,
    contest_parser,
    term_arguments,
)
from mixed_traffic_env import InputError
from mixed_traffic_env.command_line import add_road_arguments, register_named
from mixed_traffic_env.support.checks import require

if TYPE_CHECKING:
    import pandas as pd

CONNECT_SECONDS = 10


def add_command(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "run controllers over a grid of roads, in parallel; run it again to resume"
    parser = contest_parser(subparsers, "sweep", summary)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="AXIS=A,B",
        help="cav_share, seed, max_gap or a field such as n_vehicles; repeat for a grid",
    )
    add_contest_arguments(parser, "human,lqr,hinf", 0)
    add_term_arguments(parser)
    parser.add_argument(
        "--out", default="results/sweep", metavar="DIR", help="default: %(default)s"
    )
    add_worker_arguments(parser)
    add_road_arguments(parser)
    parser.set_defaults(run=_run)


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that say where jobs run."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, default=-1, metavar="N", help="default: one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _run(args: argparse.Namespace) -> int:
    from baselines.sweeping.grid import PLACING
    from baselines.sweeping.sweeps import sweep

    axes = _axes(args.vary)
    if axes.keys() & PLACING and args.cavs is None and args.cav_every is None:
        args.cavs = ""  # the set-up's own may not fit a shorter platoon
    config, given = contest_arguments(args)
    with on_workers(args.scheduler, "jobs"):
        table = sweep(
            config, vary=axes, out=args.out, jobs=args.jobs, **given, **term_arguments(args)
        )
    print(_means(table, [name for name in axes if name != "seed"]))
    print(f"\nEvery episode: {Path(args.out, 'sweep.csv')}")
    return int(table.attrs["failed"])


def _axes(options: Sequence[str]) -> dict[str, list[Any]]:
    axes = {}
    for option in options:
        name, equals, text = (part.strip() for part in option.partition("="))
        if not equals or name in axes:
            raise InputError(f"--vary {option}: give each axis once, as in n_vehicles=5,10")
        try:
            axes[name] = tomllib.loads(f"values = [{text}]")["values"]
        except tomllib.TOMLDecodeError:
            axes[name] = [word.strip() for word in text.split(",")]
        for value in axes[name]:
            register_named(name, value)
    return axes


@contextmanager
def on_workers(scheduler: str | None, noun: str) -> Iterator[None]:
    """Run the block's jobs here or on a cluster, and after Ctrl-C say how to resume."""
    try:
        with nullcontext() if scheduler is None else _cluster(scheduler):
            yield
    except KeyboardInterrupt:
        print(f"The finished {noun} are kept; the same command resumes.", file=sys.stderr)
        raise


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    """Send joblib's work to the Dask scheduler at `address`."""
    from joblib import parallel_config

    require("--scheduler", "dask")
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: {error}; check the address") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"--scheduler {address} has no worker; start one") from None
        if sum(client.nthreads().values()) == 1:  # joblib would run the jobs here without a word
            warnings.warn(f"{address} has one thread, so the jobs run here", stacklevel=1)
        with parallel_config(backend="dask"):
            yield


def _means(table: pd.DataFrame, axes: list[str]) -> str:
    from baselines.contest.formats import as_text
    from baselines.sweeping.inputs import users_metrics

    keys = [key for key in ("return", "attenuation", "worst_gain", "gamma") if key in table]
    groups = table.groupby([*axes, "controller"], sort=False)
    means = groups[[*keys, "fuel_ml"]].mean()
    if "worst_gain" in keys:
        means["worst_gain"] = groups["worst_gain"].median()
    own = {name: metric.merge for name, metric in users_metrics().items() if name in table}
    if own:
        means = means.join(groups.agg(own))
    counts = {"collisions": groups["collision"].sum(), "certified_runs": groups["certified"].sum()}
    means = means.assign(**counts, runs=groups.size())
    return as_text(means, [*keys, "certified_runs", "fuel_ml", *own, "collisions"])
