"""A road with its car and its sensors."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from hinf_pi.models import idm
from hinf_pi.models.plant import Matrix, build_plant
from hinf_pi.models.step import StepMaps, Timing, selectors, step_maps
from hinf_pi.models.traffic import Cav, Idm, Linearised, Ovm, Traffic
from hinf_pi.sampled.law import SampledLaw
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.observations import MEASURED
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array

MOST_STATES = 160  # of the plant; the law's memory doubles them
IDM_DRIVERS = ("idm", "idm-2d")
Vehicle = Annotated[Cav | Ovm | Idm | Linearised, Field(discriminator="kind")]
Steps = Annotated[int, Field(ge=0, le=100_000)]


class SampledTraffic(Traffic):
    """A road as the env steps it. A law for it reads what `sensors` gives.

    Attributes:
        lag: The time constant of the CAVs' actuators, in s.
        message, reaction: The age of the readings and the humans' reaction time, in steps.
        sensors: "state" reads [x; the speed error of the car in front]. "radar" reads each CAV's
            gap error, its speed error, and that of the car ahead of it.
    """

    remedy: ClassVar[str] = "give the readings, or use predict"

    vehicles: Annotated[tuple[Vehicle, ...], Field(min_length=1)]  # type: ignore[assignment]
    integrator: Literal["rk4", "euler"] = "rk4"
    lag: Annotated[float, Field(ge=0)] = 0.0
    message: Steps = 0
    reaction: Steps = 0
    sensors: Literal["state", "radar"] = "state"

    @classmethod
    def of(cls, config: Config, *, robust: bool = False, sensors: str = "state") -> Self:
        """Return the model of `config`; if `robust`, for all drivers in its ranges."""
        model = cls.from_config(config, robust=robust).with_timing(config)
        cars = zip(model.vehicles, config.equilibrium_gaps().tolist(), strict=True)
        aims = tuple(Cav(gap=gap) if isinstance(car, Cav) else car for car, gap in cars)
        return model.model_copy(update={"sensors": sensors, "vehicles": aims})

    def with_timing(self, config: Config) -> Self:
        """Return the model with the integrator, the lag and the delays of `config`."""
        timing = Timing.of(config)
        car = {"lag": timing.lag, "message": timing.message, "reaction": timing.reaction}
        return self.model_copy(update=car | {"integrator": config.integrator})

    @classmethod
    def driver(cls, config: Config, box: Mapping[str, tuple[float, float]]) -> Any:
        """Return an IDM driver as it is, a wandering one as its mean, and others as `Traffic`."""
        if config.driver not in IDM_DRIVERS:
            return super().driver(config, box)
        if not Idm.has_equilibrium(box["v0"][0], config.equilibrium_speed):
            raise InputError(
                f"v0={box['v0'][0]:g} is too near speed={config.equilibrium_speed:g} for the "
                "drivers to have a steady gap; lower speed or raise v0"
            )
        return Idm.model_validate({name: box[name] for name in box.keys() & Idm.model_fields})

    @property
    def radar_only(self) -> bool:
        """Whether a policy can also read the observation "radar"."""
        return self.sensors == "radar"

    @property
    def stepping(self) -> Timing:
        """How the env steps this road."""
        euler = self.integrator == "euler"
        return Timing(self.dt, self.ring, euler, self.lag, self.message, self.reaction)

    @property
    def read(self) -> Matrix:
        """The places of the readings in the full observation."""
        front = 2 * len(self.vehicles)
        if not self.radar_only:
            return np.arange(front + 1)
        gaps = [2 * cav - 2 for cav in self.cavs]
        return np.array([(gap, gap + 1, gap - 1 if gap else front) for gap in gaps], int).ravel()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of inputs and of readings."""
        return len(self.cavs), len(self.read)

    def state_of(self, observation: Array) -> Array:
        """Return the readings."""
        return observation[MEASURED][..., self.read]

    @property
    def n_states(self) -> int:
        """How many numbers describe the road between two steps."""
        return self.stepping.count_states(len(self.cavs), len(self.humans))

    def step(
        self, radius: float, *, tail: float = 0.0, on_command: bool = False, exact: bool = False
    ) -> StepMaps:
        """Return the step of `build_plant`'s plant, with what the sensors read."""
        plant = build_plant(self, radius, tail=tail, exact=exact)
        step = step_maps(plant, self.stepping, on_command=on_command)
        return replace(step, readings=step.readings[self.read])

    @property
    def widest_radius(self) -> float:
        """The largest region, in m, on which the drivers' laws can be bounded."""
        drivers = (car for car in self.vehicles if isinstance(car, Idm))
        return min((idm.widest_radius(car, self.speed) for car in drivers), default=np.inf)

    def on(self, config: Config) -> Self:
        """Return the model, having checked that its law can drive the CAVs of `config`."""
        if config.dt != self.dt:
            raise InputError(
                f"dt={config.dt:g}, and this policy's memory counts steps of {self.dt:g} s; use "
                "that dt, or learn one for this road"
            )
        return super().on(config)

    def compiled_law(self, law: SampledLaw, cav: int | None) -> CompiledLaw | None:
        """Return the law of one CAV, by default the first, if it reads only its own radar."""
        if not (self.radar_only and len(law.filters) == len(self.cavs)):
            return None
        car: Any = self.vehicles[(cav or self.cavs[0]) - 1]
        return law.of_one_car(self.cavs.index(cav) if cav else 0, car.gap, self.speed)

    def car(self) -> Config:
        """Return a road with this layout and car, as `Onboard` asks for."""
        shared = ("dt", "speed", "max_accel", "max_brake")
        return Config(
            road="ring" if self.ring else "platoon",
            n_vehicles=len(self.vehicles),
            cavs=self.cavs,
            actuator_lag=self.lag,
            message_delay=self.message * self.dt,
            **{name: getattr(self, name) for name in shared},
        )

    def timing(self) -> dict[str, str]:
        """Return each fact of the timing in words."""
        return {
            "integrator": f"{self.integrator} steps of {self.dt:.10g} s with held commands",
            "lag": f"an actuator lag of {self.lag:.10g} s",
            "message": f"readings that are {self.message * self.dt:.10g} s late",
            "reaction": f"a reaction time of {self.reaction * self.dt:.10g} s",
        }


def fits(config: Config) -> bool:
    """Whether a road's model has few enough states, without building it."""
    cavs = len(config.cavs)
    return Timing.of(config).count_states(cavs, config.n_vehicles - cavs) <= MOST_STATES


@lru_cache(maxsize=16)
def stage_maps(model: SampledTraffic, radius: float) -> tuple[Matrix, Matrix, Matrix]:
    """Return (S, T, C): a step keeps to the region if |Sk| + T |Ck| <= 1, row by row.

    Here k = [the observed x; the speed error in front; the CAVs' accelerations; w; d]. Each p is
    bounded through the earlier ones, so this holds whatever they are.
    """
    prompt = model.model_copy(update={"lag": 0.0, "message": 0})
    step, n = prompt.step(radius), 2 * len(model.vehicles)
    x, front, u, w, d = selectors(n, 1, len(model.cavs), 1, 1)
    y = np.vstack([build_plant(model, 0.0).reduce @ x, front[: int(not model.ring)]])
    y = np.pad(y, ((0, prompt.n_states - len(y)), (0, 0)))  # no stage that is read needs the rest
    k = np.vstack([y, u, w, d[: int(step.has_bend)]])
    rows = []
    for stage in np.split(step.stages, len(step.stages) // (n + 1)):
        for car, ahead, gap, speed in zip(
            model.vehicles, stage[:-1:2], stage[1::2], stage[2::2], strict=True
        ):
            if isinstance(car, Ovm | Idm):
                rows.append(gap / radius)
            if isinstance(car, Idm):
                rows.append(speed / (radius * idm.SPEED_PER_M))
                rows.append((ahead - speed) / (radius * idm.CLOSING_PER_M))
    direct, through = np.hsplit(np.reshape(rows, (-1, step.C.shape[1])), [len(k)])
    C, loop = np.hsplit(step.C[int(step.has_bend) :], [len(k)])
    return direct @ k, abs(through) @ np.linalg.inv(np.eye(len(loop)) - abs(loop)), C @ k
