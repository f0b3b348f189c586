"""Tune the radar-only laws for energy on made-up jams, and write the settings that are shipped.

    python scripts/tune_trips.py [--caps 120,80,60,40] [--laws acc,spacing-curve]

Each search takes about a minute, and is saved as it ends. Entries that are not searched stay.
"""

import argparse
import json
import sys
from dataclasses import asdict
from typing import Any

from baselines.controllers import CONTROLLERS
from baselines.controllers.capped import SHIPPED, RadarTunable
from baselines.groundwork.practice import jam_road
from mixed_traffic_env import Config, make_config
from mixed_traffic_env.command_line import run_command
from mixed_traffic_env.support.files import write_whole

LAWS = {name: law for name, law in CONTROLLERS.items() if isinstance(law, RadarTunable)}


def save(road: Config, entry: dict[str, Any]) -> None:
    """Put `entry` in the place of the one for the same road, law and cap."""
    defaults, groups = Config().to_dict(), json.loads(SHIPPED.read_text(encoding="utf-8"))
    fields = {name: value for name, value in road.to_dict().items() if value != defaults[name]}
    if (group := next((g for g in groups if g["road"] == fields), None)) is None:
        groups.append(group := {"road": fields, "tunings": []})
    entries = {(one["law"], one["max_gap"]): one for one in [*group["tunings"], entry]}
    group["tunings"] = [entries[key] for key in sorted(entries)]
    write_whole(SHIPPED, json.dumps(groups, indent=1) + "\n")


def run(args: argparse.Namespace) -> None:
    """Search for each cap and law."""
    road = jam_road(make_config(args.setup, safety_filter=True))
    for cap in map(float, args.caps.split(",")):
        for name in args.laws.split(","):
            settings, cost = LAWS[name].search_energy(road, cap, f"{name}, {cap:g} m")
            entry = {"law": LAWS[name].make.__name__, "max_gap": cap, "settings": settings}
            save(road, entry | {"cost": asdict(cost)})
            print(f"{name}, {cap:g} m, in {cost.seconds:.0f} s: {settings}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--setup", default="i24")
    parser.add_argument("--caps", default="120,80,60,40")
    parser.add_argument("--laws", default=",".join(LAWS))
    parser.set_defaults(run=run)
    sys.exit(run_command(parser))
