"""`mixed-traffic export`."""

import argparse
from pathlib import Path
from typing import Any
from zipfile import is_zipfile

import hinf_pi
from baselines.aims.cap import checked_gap
from baselines.controllers import build, pilots
from baselines.export import programs
from baselines.export.onnx_model import onnx_package
from baselines.export.writing import FILES, POLICY_FILE, write
from baselines.pilot.file import NAMES, TrainedPilot, holds_pilots
from baselines.rl.folder import run_files
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.command_line import add_road_arguments, config_from_arguments
from mixed_traffic_env.road.drivers import DRIVERS
from mixed_traffic_env.support.files import check_writable

POLICIES = ("guard", "hinf", "hinf-radar")


def add_command(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "write a pilot, the trip guard or an H-infinity policy as C or ONNX"
    parser = subparsers.add_parser("export", help=summary, description=summary)
    parser.add_argument(
        "controller",
        help="pilot, pilot-connected, a trained pilot's folder, guard (the trip guard alone), "
        "hinf, hinf-radar, or the file of a linear or polynomial policy",
    )
    parser.add_argument("--to", choices=FILES, required=True, help="ONNX needs the extra onnx")
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder for the files")
    parser.add_argument(
        "--max-gap",
        type=float,
        metavar="M",
        help="a pilot's cap on the gap (default: the set-up's)",
    )
    parser.add_argument(
        "--cav",
        type=int,
        metavar="N",
        help="whose law, if each CAV has its own (default: the first)",
    )
    add_road_arguments(parser)
    parser.set_defaults(run=_run)


def road_for(args: argparse.Namespace) -> Config:
    """Return the road of the options. With no set-up, a trained pilot's own is under them."""
    path, named = Path(args.controller).expanduser(), args.controller in (*NAMES, *POLICIES)
    if args.setup is not None or named or not (path.exists() and holds_pilots(path)):
        return config_from_arguments(args)
    road = TrainedPilot.load(run_files(path)[0]).road
    if road.get("driver") not in DRIVERS:  # a user's own humans, who have no bearing on the car
        road = {name: value for name, value in road.items() if not name.startswith("driver")}
    return config_from_arguments(args, **road)


def _program(name: str, config: Config, max_gap: float | None, cav: int | None) -> programs.Program:
    """Return what `name` stands for. Anything else is refused before it is tuned or trained."""
    road, path = config.plain().replace(safety_filter=False), Path(name).expanduser()
    if name in NAMES or (name not in POLICIES and path.exists() and holds_pilots(path)):
        if cav is not None:
            raise InputError("--cav has no effect on a pilot; leave it out")
        if name in NAMES:
            return programs.cruise_program(pilots.enter(name, road, True, max_gap)[0], road)
        cap = None if max_gap is None else checked_gap(max_gap, road)
        return programs.cruise_program(pilots.saved(path, road, cap)[0], road)
    if name not in POLICIES and (not path.is_file() or is_zipfile(path)):
        raise InputError(f"cannot export {name!r}; {programs.EXPORTED}")
    if max_gap is not None:
        raise InputError(f"--max-gap has no effect on {name}; leave it out")
    policy: Any
    if name == "guard":
        policy = hinf_pi.guard(None, road, trip=True)
    else:
        policy = build(name, road)[0].policy if name in POLICIES else hinf_pi.load(path)
    label = path.name if cav is None else f"{path.name} (CAV {cav})"
    policy = policy if cav is None else policy.for_cav(cav)
    # A policy file holds its own model, so it needs no road.
    own_road = name not in POLICIES and config == Config()
    return programs.policy_program(label, policy, None if own_road else road)


def _run(args: argparse.Namespace) -> None:
    if args.to == "onnx":
        onnx_package()
    check_writable(Path(args.out, POLICY_FILE))
    program = _program(args.controller, road_for(args), args.max_gap, args.cav)
    *files, policy = write(program, args.to, args.out)
    print(f"Wrote {program.name} to {' and '.join(map(str, files))}.", *program.notes, sep="\n")
    if program.policy.certified:
        print(f"The proof is about {program.policy.claim.model}.")
        print(f"To check it: hinf-pi verify {policy}")
