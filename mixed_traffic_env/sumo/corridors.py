"""The corridors: roads with an inflow and a bottleneck, ours or the user's own."""

import hashlib
import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np

from mixed_traffic_env.errors import InputError, brief, suggest
from mixed_traffic_env.support.checks import number

MAX_INFLOW, MAX_DURATION = 20_000, 86_400  # cars an hour, and s
TRUE = ("true", "t", "yes", "on", "1", "x")  # as SUMO's options may spell it
_INPUT_OPTION = re.compile(r"[nra]|net|routes|additional|weights|load-state|.*-files?")


@dataclass(frozen=True)
class CorridorRoad:
    """A network and its demand.

    Attributes:
        name: The name of one of ours, or the full path of a `.sumocfg`.
        step: SUMO's step in s.
        ballistic: Whether to ask for SUMO's ballistic update.
        duration: The seconds for which our cars arrive, or after which a user's run ends.
        inflow: The cars that want to enter in an hour.
        demand: Writes the route file of one of ours.
        steady: Whether the run ends with the demand, and only its second half counts. Otherwise
            it counts whole, and goes on until the road is empty.
        retyped: Whether the CAVs get a type of their own, which lets them outdo the humans' model.
        line_up: The controllers that race on it by default.
        options: More options for SUMO.
        digest: Of the user's files, so that results are not reused once one has changed.
    """

    name: str
    step: float
    ballistic: bool = False
    duration: float | None = None
    inflow: float = 0.0
    demand: Callable[["CorridorRoad", np.random.Generator], str] | None = None
    steady: bool = False
    retyped: bool = True
    line_up: str = "human,pilot"
    options: str = ""
    digest: str = ""

    def for_cars(self, dt: float) -> Self:
        """Return the corridor as a `Fleet` needs it, whose controllers act every `dt`."""
        fits = abs(dt - round(dt / self.step) * self.step) < 1e-6
        return replace(self, step=self.step if fits else dt, ballistic=True, retyped=True)

    def sumo_options(self, folder: Path, seed: int) -> list[str]:
        """Return the options that load it, having written our demand into `folder`."""
        options = [*self.options.split(), "--step-length", str(self.step)]
        options += ["--step-method.ballistic", "true"] * self.ballistic
        if self.demand is None:
            return ["-c", self.name, *options]
        routes, network = folder / "demand.xml", Path(__file__).with_name(f"{self.name}.net.xml")
        routes.write_text(f"<routes>{self.demand(self, np.random.default_rng(seed))}</routes>")
        return ["-n", str(network), "-r", str(routes), "--time-to-teleport", "-1", *options]


def _bottleneck_demand(corridor: CorridorRoad, random: np.random.Generator) -> str:
    """Four cars abreast at even intervals, from rest. Nobody changes lanes."""
    times = np.arange(0, corridor.duration or 0, 4 * 3600 / corridor.inflow)
    factors = random.normal(1, 0.1, (len(times), 4)).clip(0.2, 2)  # SUMO's speedDev of 0.1
    return (
        '<vType id="human" carFollowModel="IDM" accel="2.6" decel="4.5" tau="1" minGap="2.5" '
        'impatience="0.5" lcStrategic="-1" lcCooperative="-1" lcSpeedGain="0" lcKeepRight="0"/>'
        '<route id="along" edges="four two one"/>'
    ) + "".join(
        f'<vehicle id="{row}.{lane}" type="human" route="along" depart="{times[row]:.3f}" '
        f'departLane="{lane}" departSpeed="0" speedFactor="{factor:.3f}"/>'
        for (row, lane), factor in np.ndenumerate(factors)
    )


# The plain IDM that fits the I-24's measured field. SUMO has no wandering time gap, and takes the
# desired speed from the road's limit.
MEASURED_HUMAN = 'carFollowModel="IDM" tau="1.27" accel="1.56" decel="2.47" minGap="1.63"'
RAMP_SHARE = 1100 / 5900


def ramp_routes(times: Any, random: np.random.Generator) -> str:
    """Return cars that arrive at `times`, of which a fixed share takes the ramp."""
    on_ramp = random.permutation(len(times)) < RAMP_SHARE * len(times)
    return (
        f'<vType id="human" {MEASURED_HUMAN}/><route id="main" edges="before merge after"/>'
        '<route id="ramp" edges="ramp merge after"/>'
    ) + "".join(
        f'<vehicle id="{k}" type="human" route="{"ramp" if on_ramp[k] else "main"}" '
        f'depart="{time:.1f}" departLane="free" departSpeed="avg" '
        f'speedFactor="{random.uniform(0.95, 1.15):.3f}"/>'
        for k, time in enumerate(np.sort(times))
    )


def _ramp_demand(corridor: CorridorRoad, random: np.random.Generator) -> str:
    seconds = corridor.duration or 0
    return ramp_routes(random.uniform(0, seconds, round(corridor.inflow * seconds / 3600)), random)


CORRIDORS = {
    # Yan, Kreidieh, Vinitsky, Bayen and Wu, "Unified Automatic Control of Vehicular Systems with
    # Reinforcement Learning". A car that finds no room to enter is dropped.
    "bottleneck": CorridorRoad(
        "bottleneck",
        step=0.5,
        duration=2000,
        inflow=2600,
        demand=_bottleneck_demand,
        steady=True,
        retyped=False,
        line_up="human,merge-rule,ppo",
        options="--max-depart-delay 0.5",
    ),
    "ramp": CorridorRoad(
        "ramp", 0.1, ballistic=True, duration=600, inflow=5900, demand=_ramp_demand
    ),
}


def corridor_of(
    road: Any, inflow: float | None = None, duration: float | None = None
) -> CorridorRoad:
    """Return one of `CORRIDORS` by its name, or the corridor of a `.sumocfg`."""
    if not isinstance(road, str | os.PathLike):
        raise InputError(f"corridor={brief(road)}; give {', '.join(CORRIDORS)} or a .sumocfg")
    found = CORRIDORS[road] if road in CORRIDORS else _read(Path(road).expanduser())
    if inflow is not None:
        if found.demand is None:
            raise InputError(f"inflow has no effect on {found.name}; set its demand in its files")
        found = replace(found, inflow=number("inflow", inflow, 1, MAX_INFLOW))
    if duration is not None:
        found = replace(found, duration=number("duration", duration, 10, MAX_DURATION))
    return found


def _read(path: Path) -> CorridorRoad:
    """Read a configuration's step, and check that its files are there."""
    if not os.path.isfile(path):
        remedy = suggest(str(path), CORRIDORS)
        raise InputError(f"{str(path)!r} is neither a corridor nor a .sumocfg file; {remedy}")
    try:
        options = {
            e.tag.rpartition("}")[2]: e.get("value") or e.get("v") or e.text or ""
            for e in ElementTree.parse(path).iter()
        }
        step = float(options.get("step-length") or 1)
    except (ElementTree.ParseError, ValueError, LookupError, OSError) as error:
        remedy = "check the file, and save it as UTF-8"
        raise InputError(f"{path} is no SUMO configuration: {error}; {remedy}") from None
    if not options.keys() & {"net-file", "net", "n"} or not 0 < step < math.inf:
        raise InputError(f"{path} needs a net-file, and a step above 0; give a .sumocfg that runs")
    files = [
        path.parent / os.path.expanduser(os.path.expandvars(unquote(name.strip())))
        for option, names in options.items()
        if _INPUT_OPTION.fullmatch(option) and "log" not in option
        for name in names.split(",")
        if name.strip()
    ]
    digest = hashlib.sha256(path.read_bytes())
    for file in files:  # the list grows by what each file includes
        try:
            digest.update(content := file.read_bytes())
        except OSError as error:
            raise InputError(f"{path} needs {file}: {error.strerror}; check the path") from None
        names = re.findall(rb"<include\s+href=.([^\"']+)", re.sub(rb"(?s)<!--.*?-->", b"", content))
        files += {(file.parent / os.fsdecode(name)).resolve() for name in names} - set(files)
    ballistic = options.get("step-method.ballistic", "").lower() in TRUE
    return CorridorRoad(str(path.absolute()), step, ballistic, digest=digest.hexdigest())
