"""Tune the classical laws for energy on made-up jams, and write the settings that are shipped.

    python scripts/tune_trips.py --caps 120 --generations 35
    python scripts/tune_trips.py --caps 60 --setup i24-measured --generations 60
    python scripts/tune_trips.py --caps 120 --energy electric
    python scripts/tune_trips.py --caps 120 --setup paper --laws spacing-curve

A search takes a few minutes, and is saved as it ends. One that is already shipped is skipped, so
the same command resumes; --again repeats it.
"""

import argparse
import json
import sys
from dataclasses import asdict
from typing import Any

from baselines.controllers import CONTROLLERS
from baselines.controllers.capped import GENERATIONS, SHIPPED, RadarTunable
from mixed_traffic_env import Config, make_config
from mixed_traffic_env.command_line import run_command
from mixed_traffic_env.support.files import write_whole

LAWS = {name: law for name, law in CONTROLLERS.items() if isinstance(law, RadarTunable)}


def save(road: Config, entry: dict[str, Any]) -> None:
    """Put `entry` in the place of the one for the same road, law and cap."""
    defaults, groups = Config().to_dict(), json.loads(SHIPPED.read_text(encoding="utf-8"))
    fields = {name: value for name, value in road.to_dict().items() if value != defaults[name]}
    same = (group for group in groups if Config.from_dict(group["road"]) == road)
    if (group := next(same, None)) is None:
        groups.append(group := {"road": fields | {"study": road.study}, "tunings": []})
    entries = {(one["law"], one["max_gap"]): one for one in [*group["tunings"], entry]}
    group["tunings"] = [entries[key] for key in sorted(entries)]
    write_whole(SHIPPED, json.dumps(groups, indent=1) + "\n")


def run(args: argparse.Namespace) -> None:
    """Search for each cap and law."""
    energy = {"energy": args.energy} if args.energy else {}
    config = make_config(args.setup, safety_filter=True, **energy)
    for cap in map(float, args.caps.split(",")):
        for name in args.laws.split(","):
            law, title = LAWS[name], f"{name}, {cap:g} m"
            road = law.tuning_road(config)
            if args.again or not law.shipped(road, cap):
                settings, cost = law.search_energy(road, cap, args.generations, title)
                entry = {"law": law.name, "max_gap": cap, "settings": settings}
                save(road, entry | {"cost": asdict(cost)})
                print(f"{title}, in {cost.seconds:.0f} s: {settings}", flush=True)


if __name__ == "__main__":
    raw = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=raw)
    parser.add_argument("--setup", default="i24")
    parser.add_argument("--energy", help="default: the set-up's own")
    parser.add_argument("--caps", default="120,80,60,40")
    parser.add_argument("--laws", default=",".join(LAWS))
    parser.add_argument("--generations", type=int, default=GENERATIONS)
    parser.add_argument("--again", action="store_true")
    parser.set_defaults(run=run)
    sys.exit(run_command(parser))
