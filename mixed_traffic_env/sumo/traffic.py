"""One run of a corridor in libsumo, in which a share of the cars are CAVs."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.sumo.corridors import TRUE, CorridorRoad
from mixed_traffic_env.support.checks import require

CAV_TYPE = "mixed-traffic-cav"
# SUMO's model of a CAV only bounds the controller's speed. The IDM would also hold it back.
_CAV = f'<additional><vType id="{CAV_TYPE}" carFollowModel="Krauss" sigma="0"/></additional>'
_KEPT = ("Length", "Width", "MinGap", "MaxSpeed", "SpeedFactor")  # by a car that becomes a CAV
LIMIT_BRAKING = 0b100  # the bit of SUMO's speed mode that holds a car to its type's `decel`
GRIDLOCK = 1800.0  # s in which no car on the road has left it, after which a run ends
CRASHED = "SUMO crashed on {}; check its network and routes with the program sumo"
_OPTIONS = (
    "--random false --remote-port 0 --verbose false --no-step-log true --no-warnings true "
    "--duration-log.statistics false --device.fcd.probability 0 --collision.mingap-factor 0 "
    "--xml-validation never --xml-validation.net never --xml-validation.routes never"
)


def import_libsumo() -> Any:
    """Return the module, which holds one simulation in a process."""
    require("SUMO", "sumo")
    with redirect_stdout(None):  # its remark on pyarrow concerns outputs that are not used
        import libsumo
    return libsumo


class SumoTraffic:
    """The running simulation. The seed alone decides the demand, and which cars are CAVs.

    Attributes:
        cavs: The CAVs that have entered and not left.
        entered: The cars that entered in the last step.
        left: How many left in it.
        over: Whether the run has ended.
        stuck: Whether it has, since no car left for `GRIDLOCK`.
        watchers: Functions to call after each step.
    """

    def __init__(self, sumo: Any, corridor: CorridorRoad, cav_share: float, seed: int) -> None:
        self.sumo, self.corridor, self.cav_share, self.seed = sumo, corridor, cav_share, seed
        self.cavs: set[str] = set()
        self.entered: tuple[str, ...] = ()
        self.left, self.over, self.stuck = 0, False, False
        self.watchers: list[Callable[[], None]] = []
        self.time = self.begin = self._last_exit = sumo.simulation.getTime()
        self.end = sumo.simulation.getEndTime()  # below 0 for none
        if corridor.duration and (corridor.steady or corridor.demand is None):
            self.end = self.begin + corridor.duration

    def step(self) -> None:
        """Move the cars on by one of SUMO's steps."""
        simulation = self.sumo.simulation
        self.sumo.simulationStep()
        self.time, self.entered = simulation.getTime(), simulation.getDepartedIDList()
        for car in self.entered:
            if self._draw(car) < self.cav_share:
                self._make_cav(car)
        arrived = simulation.getArrivedIDList()
        self.cavs.difference_update(arrived)
        self.left = len(arrived)
        if arrived or not self.sumo.vehicle.getIDCount():
            self._last_exit = self.time
        self.stuck = self.end < 0 and self.time - self._last_exit > GRIDLOCK
        self.over = (
            0 <= self.end <= self.time or self.stuck or not simulation.getMinExpectedNumber()
        )
        for watcher in self.watchers:
            watcher()

    def _draw(self, car: str) -> float:
        """Return a number from 0 to 1 that is the car's own, whenever it enters."""
        return int.from_bytes(hashlib.sha256(f"{self.seed} {car}".encode()).digest()[:6]) / 2**48

    def _make_cav(self, car: str) -> None:
        vehicle = self.sumo.vehicle
        if vehicle.getVehicleClass(car) != "passenger":
            return
        self.cavs.add(car)
        vehicle.setSpeedMode(car, vehicle.getSpeedMode(car) & ~LIMIT_BRAKING)  # as a human may
        if self.corridor.retyped:
            kept = {name: getattr(vehicle, f"get{name}")(car) for name in _KEPT}
            vehicle.setType(car, CAV_TYPE)
            for name, value in kept.items():
                getattr(vehicle, f"set{name}")(car, value)


@contextmanager
def running(corridor: CorridorRoad, cav_share: float, seed: int) -> Iterator[SumoTraffic]:
    """Run SUMO for the length of the block. What it writes goes to a folder that is removed."""
    sumo = import_libsumo()
    if sumo.simulation.isLoaded():
        raise InputError("this process already runs a SUMO simulation; call libsumo.close()")
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name).resolve()
        (folder / "cav.xml").write_text(_CAV)
        # SUMO puts the prefix before the last part of every output's path, also a detector's.
        prefix = "../" * 40 + folder.relative_to(folder.anchor).as_posix() + "/out-"
        options = [*corridor.sumo_options(folder, seed), *_OPTIONS.split()]
        options += ["--seed", str(seed % 2**31), "--output-prefix", prefix]
        options += ["-a" if corridor.demand else "+a", str(folder / "cav.xml")]
        stack.callback(sumo.close)
        try:
            with _errors_to(folder / "errors.txt"):
                sumo.start(["sumo", *options])
            if sumo.simulation.getOption("mesosim").lower() in TRUE:
                raise InputError(f"{corridor.name} sets mesosim, which has no gaps; remove that")
            yield SumoTraffic(sumo, corridor, cav_share, seed)
        except (sumo.TraCIException, sumo.FatalTraCIError) as error:
            printed = (folder / "errors.txt").read_text(errors="replace").replace("Error: ", "")
            cause = re.sub(r"\s+", " ", f"{printed} {error}".replace("Process Error", ""))
            raise InputError(f"SUMO cannot run {corridor.name}: {cause.strip()[:600]}") from None


@contextmanager
def _errors_to(path: Path) -> Iterator[None]:
    """Catch what SUMO prints to standard error, since its exception may not give the cause."""
    before = os.dup(2)
    try:
        with path.open("wb") as file:
            os.dup2(file.fileno(), 2)
            yield
    finally:
        os.dup2(before, 2)
        os.close(before)
