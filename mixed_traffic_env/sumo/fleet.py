"""`Fleet`: a controller in every car of one type, in a SUMO that the user runs."""

import math
import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from mixed_traffic_env.engine.physics import lag_shares, lagged
from mixed_traffic_env.engine.sensors import largest_error, quantiles
from mixed_traffic_env.envs.unwrapping import config_of
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.onboard.car import Onboard, step_together
from mixed_traffic_env.onboard.cruise import TOP_SPEED
from mixed_traffic_env.road.link import NOBODY
from mixed_traffic_env.sumo.corridors import TRUE
from mixed_traffic_env.sumo.radar import SumoRadar
from mixed_traffic_env.sumo.traffic import LIMIT_BRAKING
from mixed_traffic_env.sumo.vehicle_types import types_named
from mixed_traffic_env.support.checks import whole_number

_HEARING = 100  # cars; on a link for the next two CAVs, one further ahead is not heard
_ROUNDING = 1e-6  # s, m/s and m/s^2
_OFTEN, _ENOUGH_STEPS = 0.25, 200  # a warning needs this share overruled, of this many steps

_Reading = tuple[str, float, float, float]  # the leader ("" for none), gap, speed and speed ahead


@dataclass(slots=True)
class _Car:
    """What the fleet knows of one car."""

    onboard: Onboard
    speed_mode: int  # as it was before the fleet took the car
    readings: deque[_Reading]  # those of the radar's delay; the controller gets the oldest
    age: int = 0  # SUMO's steps in the fleet
    speed: float = 0.0  # m/s, without noise
    speed_ahead: float = math.nan  # likewise
    leader: str = ""  # in the newest reading
    target: str = ""  # in the one that the controller last got
    command: float = 0.0  # m/s^2
    actuator: float = 0.0  # m/s^2; it lags behind the command
    asked: float = math.nan  # the speed that SUMO was last asked for
    covered: bool = False  # whether the proof covers the command, as far as the readings tell
    premises_hold: bool = True  # whether they have held all along, behind the present leader


class Fleet:
    """Drives all cars of one type in your own running SUMO, each with its own `Onboard`.

    The fleet sets speeds only. SUMO chooses lanes, and it overrules a command that is too fast for
    a limit, a signal, a junction or the type's own car-following model, braking as hard as the
    type's `emergencyDecel`. That takes the place of the set-up's safety filter. Each car's set
    speed is the one that SUMO allows it in its lane.

    Args:
        traci: The module `traci` or `libsumo` after its `start`, or a TraCI connection. Its step
            length must be `config.dt`, or a whole fraction of it.
        controller: Whatever `Onboard` takes. One with a radio link hears the cars of the fleet
            ahead in its lane that its `Link` chooses.
        config: The `Car`, road or env that it was made for. The cars get its limits, lag, delay
            and noise.
        vehicle_type: The id of a `vType` or of a `vTypeDistribution`.
        seed: For the radar's noise and the lost messages.
    """

    def __init__(
        self, traci: Any, controller: Any, config: Any, vehicle_type: str = "cav", *, seed: int = 0
    ) -> None:
        self._traci, self._config, self._type = traci, config_of(config), vehicle_type
        self._step_length = _check_simulation(traci, self._config.dt)
        self._types, self._radar = types_named(traci, vehicle_type), SumoRadar(traci)
        seed = whole_number("seed", seed, 0)
        self._substeps = round(self._config.dt / self._step_length)
        decay, mean = lag_shares(self._config.actuator_lag, self._step_length)
        self._lag = float(decay), float(mean)
        # SUMO's default update moves a car at its final speed, which is not the proof's model.
        self._ballistic = traci.simulation.getOption("step-method.ballistic").lower() in TRUE
        self._onboard, self._random = Onboard(controller, config), np.random.default_rng(seed)
        self._errors = _radar_errors(self._config, self._random)
        # This margin keeps the speedometer's noise from taking a car over the limit.
        self._speed_margin = largest_error(self._config.noise_of_speed)
        self._link = self._onboard.link
        self._schedule = self._link.schedule(self._config)
        self._cars: dict[str, _Car] = {}
        self._present: tuple[str, ...] = ()
        self._others: set[str] = set()  # the cars that are known to be of another type
        self._in_flight: dict[str, list[float]] = {}  # the speeds on their way to each car
        self._arrived: dict[str, list[float]] = {}  # those that it has not read yet
        self._time: float | None = None
        self._calls = self._taken = self._driven = self._covered = self._overruled = 0
        self._warned = False

    @property
    def cars(self) -> list[str]:
        """The ids of the cars that the last `step` drove."""
        return list(self._cars)

    @property
    def overruled(self) -> float:
        """The share of the cars' steps so far in which SUMO did not give the speed asked for."""
        self._warn_if_idle()
        return self._overruled / max(self._driven, 1)

    @property
    def coverage(self) -> float:
        """The share of the cars' steps so far that the controller's proof covers.

        The proof is about a car that obeys its commands, behind one that brakes within the claim.
        Once either fails, no step counts until the car follows another one. None counts without
        `--step-method.ballistic`.
        """
        self._warn_if_idle()
        return self._covered / max(self._driven, 1)

    def step(self) -> None:
        """Command every car. Call it once before each `simulationStep()`."""
        self._check_time()
        self._find_cars()
        get_speed, due = self._traci.vehicle.getSpeed, {}
        for name, car in self._cars.items():
            car.speed = get_speed(name)
            if car.age % self._substeps == 0:
                due[name] = car
        self._count_last_step()
        self._read_radars(due)
        if self._link.loss < 1 and self._calls % self._substeps == 0:
            self._pass_messages(self._calls // self._substeps)
        if due:
            self._decide(due)
        self._actuate()
        self._calls += 1

    def __del__(self) -> None:
        if hasattr(self, "_warned"):  # or else it was refused
            self._warn_if_idle()

    def _warn_if_idle(self) -> None:
        if self._calls and not self._taken:
            self._warn(f"The fleet has driven no car, since none had the type {self._type!r}")

    def _warn(self, message: str) -> None:
        if not self._warned:
            self._warned = True
            warnings.warn(message, stacklevel=4)

    def _check_time(self) -> None:
        now = self._traci.simulation.getTime()
        if self._time is not None and abs(now - self._time - self._step_length) > _ROUNDING:
            raise InputError(
                f"SUMO's clock went from {self._time:g} to {now:g} s since the last step(); call "
                "it once before each simulationStep(), and make a new Fleet after a load"
            )
        self._time = now

    def _find_cars(self) -> None:
        """Let go of the cars that have left, and take on those that have come."""
        vehicle, simulation = self._traci.vehicle, self._traci.simulation
        for name in simulation.getStartingTeleportIDList():
            if name in self._cars:
                self._cars[name].onboard.reset()
        present = vehicle.getIDList()
        parking = simulation.getParkingStartingVehiclesIDList()
        parking += simulation.getParkingEndingVehiclesIDList()
        # A type can change, so look at all cars once a second.
        review = bool(parking) or self._calls % math.ceil(1 / self._step_length) == 0
        if present == self._present and not review:
            return
        self._present, before, self._cars = present, self._cars, {}
        if review:
            self._others.clear()
        for name in present:
            if name in self._others:
                continue
            if name in before and not review:
                self._cars[name] = before.pop(name)
            # SUMO names a type "type@car" once one of its values is set for that car alone.
            elif vehicle.getTypeID(name).removesuffix(f"@{name}") not in self._types:
                self._others.add(name)
            elif vehicle.getLaneID(name):  # a parked car has none
                self._cars[name] = before.pop(name) if name in before else self._take(name)
        for name, car in before.items():
            if name in present or name in vehicle.getTeleportingIDList():
                vehicle.setSpeed(name, -1)  # hands it back to SUMO
                vehicle.setSpeedMode(name, car.speed_mode)

    def _take(self, name: str) -> _Car:
        vehicle, config = self._traci.vehicle, self._config
        mode = vehicle.getSpeedMode(name)
        vehicle.setSpeedMode(name, mode & ~LIMIT_BRAKING)  # so a command may ask for `max_brake`
        self._taken += 1
        depth = round(config.message_delay / config.dt) + 1
        return _Car(self._onboard.another(), mode, deque(maxlen=depth))

    def _count_last_step(self) -> None:
        for car in self._cars.values():
            if car.age == 0:
                continue
            self._driven += 1
            if abs(car.speed - car.asked) > _ROUNDING:
                self._overruled += 1
                car.premises_hold = False
            if car.covered and car.premises_hold and car.target == car.leader:
                self._covered += self._ballistic
        if self._overruled > _OFTEN * self._driven and self._driven >= _ENOUGH_STEPS:
            self._warn(
                f"SUMO has overruled {self.overruled:.0%} of the fleet's commands. Give the type "
                f'{self._type!r} carFollowModel="Krauss", a short tau and no actionStepLength'
            )

    def _read_radars(self, cars: dict[str, _Car]) -> None:
        """Take noisy readings. Until the delay has passed, the first one stays the oldest."""
        find_leader, get_speed = self._radar.leader, self._traci.vehicle.getSpeed
        claimed_drop = (self._onboard.claimed_braking + _ROUNDING) * self._config.dt
        for (name, car), errors in zip(cars.items(), self._errors, strict=False):
            leader, gap = find_leader(name)
            ahead = get_speed(leader) if leader else math.nan
            if leader != car.leader:
                car.leader, car.premises_hold = leader, True
            elif car.speed_ahead - ahead > claimed_drop:
                car.premises_hold = False
            car.speed_ahead = ahead
            car.readings.append((leader, gap + errors[0], car.speed + errors[1], ahead + errors[2]))

    def _pass_messages(self, step: int) -> None:
        """Send each car's measured speed to those that listen to it, and deliver it when due."""
        link, schedule = self._link, self._schedule
        if step % schedule.period == 0:
            leader_of = cache(lambda name: self._radar.leader(name)[0])
            self._in_flight = {name: self._heard_by(name, leader_of) for name in self._cars}
        if step % schedule.period == schedule.wait:
            self._arrived = {
                name: [math.nan if self._random.random() < link.loss else v for v in speeds]
                for name, speeds in self._in_flight.items()
            }

    def _heard_by(self, name: str, leader_of: Any) -> list[float]:
        """Return the speed on each of a car's channels, from the fleet's cars in its row."""
        link, ahead, distances, speeds = self._link, name, [], []
        for distance in range(1, (2 * link.cars_ahead[-1] if link.cars_ahead else _HEARING) + 1):
            if (ahead := leader_of(ahead)) in ("", name):
                break
            if ahead in self._cars:
                distances.append(distance)
                _, _, speed, _ = self._cars[ahead].readings[0]
                speeds.append(speed)
        return [math.nan if k == NOBODY else speeds[k] for k in link.choose(distances)]

    def _decide(self, cars: dict[str, _Car]) -> None:
        get_limit, margin = self._traci.vehicle.getAllowedSpeed, self._speed_margin
        onboards: list[Onboard] = []
        limits, readings = [], []
        messages = np.full((len(cars), self._link.channels), math.nan)
        for name, car in cars.items():
            leader, *reading = car.readings[0]
            if leader != car.target:
                car.target = leader
                car.onboard.new_target()
            if name in self._arrived:
                messages[len(onboards)] = self._arrived.pop(name)
            onboards.append(car.onboard)
            limits.append(min(max(get_limit(name) - margin, 0.0), TOP_SPEED))
            readings += reading
        radars = np.array(readings).reshape(-1, 3)
        commands, covered = step_together(onboards, np.array(limits), radars, messages)
        for car, command, holds in zip(
            cars.values(), commands.tolist(), covered.tolist(), strict=True
        ):
            car.command, car.covered = command, holds

    def _actuate(self) -> None:
        """Ask SUMO for the speeds that the lag gives. A car stops, and does not reverse."""
        h, set_speed = self._step_length, self._traci.vehicle.setSpeed
        for name, car in self._cars.items():
            applied, car.actuator = lagged(car.command, car.actuator, *self._lag, -car.speed / h)
            car.asked, car.age = max(car.speed + applied * h, 0.0), car.age + 1
            set_speed(name, car.asked)


def _radar_errors(config: Any, random: np.random.Generator) -> Iterator[list[float]]:
    """Yield the errors of gap, speed and speed ahead. A draw for each step would be slow."""
    table = quantiles("normal")
    sizes = np.array([config.noise_of_gap, config.noise_of_speed, config.noise_of_speed])
    while True:
        yield from (sizes * table[random.integers(len(table), size=(1000, 3))]).tolist()


def _check_simulation(traci: Any, dt: float) -> float:
    """Return SUMO's step length, having refused a simulation that the fleet cannot drive."""
    try:
        step_length, meso = traci.simulation.getDeltaT(), traci.simulation.getOption("mesosim")
        traci.vehicletype.getIDList()
    except Exception as error:  # traci and libsumo each have their own kinds
        raise InputError(
            f"SUMO does not answer ({error}); give traci or libsumo, after its start()"
        ) from None
    if meso.lower() in TRUE:
        raise InputError("SUMO runs with --mesosim, whose cars have no gaps; start it without")
    if abs(dt - round(dt / step_length) * step_length) > _ROUNDING:
        raise InputError(
            f"SUMO's step is {step_length:g} s, and the controller's is {dt:g} s; start SUMO with "
            f"--step-length {dt:g}, or a whole fraction of it"
        )
    return float(step_length)
