"""`Onboard`: readings in, acceleration out."""

import copy
import math
from collections.abc import Sequence
from functools import cache
from typing import Any, Self

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from mixed_traffic_env.envs.unwrapping import config_of
from mixed_traffic_env.episodes.controllers import as_controller
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.onboard.composition import NO_GUARD, compose, step_of
from mixed_traffic_env.onboard.cruise import TOP_SPEED
from mixed_traffic_env.onboard.python_law import PythonLaw
from mixed_traffic_env.onboard.tracking import FIRST, TRACKING_PLACES
from mixed_traffic_env.road.car import Car
from mixed_traffic_env.road.link import link_of
from mixed_traffic_env.support.checks import number
from mixed_traffic_env.support.compiling import disk_cached
from mixed_traffic_env.support.laws import COVERED, GAP_COVERED, TRACKED, CompiledLaw
from mixed_traffic_env.support.numerics import Array


class Onboard:
    """A cruise control made of any controller that needs only its radar.

    It adds a set speed, a free road, smooth hand-overs, early slowing and ISO 15622's limits on
    braking and jerk. It tracks the car ahead through faults of the radar, makes up for slopes, and
    stops if it is blind. A trip guard has the last word on the gap.

    Args:
        controller: Whatever `rollout` takes, with or without a trip guard.
        config: The road, env or `Car` that it was made for, with the step, lag, delay and limits.
        set_speed: The speed on a free road, and the highest anywhere, in m/s.

    Attributes:
        compiled_law: The whole step as one law, for export; None if the controller is not one.
        link: The radio link on which the controller listens.
        claimed_braking: The hardest braking ahead that its proof covers, in m/s^2.

    Example:
        >>> from mixed_traffic_env import make_config
        >>> def follow(observation):
        ...     gap, speed, speed_ahead = observation
        ...     return [(0.1 * (gap - 5 - 1.5 * speed) + 0.6 * (speed_ahead - speed)) / 5]
        >>> car = Onboard(follow, make_config(observation="radar"), set_speed=30)
        >>> round(car.step(34, 20, 20), 2), round(car.step(33.9, 20, 19.9), 2)
        (-0.1, -0.17)
    """

    def __init__(self, controller: Any, config: Any, set_speed: float = 33) -> None:
        env, config = config, config_of(config)
        self.set_speed = set_speed
        guard = getattr(controller, "guard_law", None)
        guarded, inner = guard is not None, controller.controller if guard else controller
        if inner is None or not config.cavs:
            raise InputError("there is nothing to drive; give a controller, and a road with a CAV")
        _check_road(controller, inner, env)
        if guarded and (caveats := _caveats(controller, config)):
            raise InputError(f"the guard is for another car. {caveats} Make it for this road")
        law, self.link = getattr(inner, "compiled_law", None), link_of(controller)
        self._in_python = law is None
        if law is None:
            driver = controller.driver if guarded else as_controller(controller, env)
            own = PythonLaw(driver, controller.config if guarded else config, guarded)
            law = CompiledLaw(PythonLaw.follow, own, 1)
            certified = not guarded and getattr(controller, "certified", False)
            if certified and not _caveats(controller, config):
                guard = CompiledLaw(PythonLaw.keep_claim, own, NO_GUARD.memory_size)
        guard = guard or NO_GUARD
        self._steps = law.step, guard.step
        _, self._constants, size = compose(law, guard, Car.of(config), config.gap_cap, guarded)
        self._memory, self._silence = np.zeros(size), np.full((1, self.link.channels), math.nan)
        claim = None if guard is NO_GUARD else controller.claim
        self.claimed_braking: float = getattr(claim, "braking", math.inf)

    @property
    def compiled_law(self) -> CompiledLaw | None:
        if self._in_python:
            return None
        return CompiledLaw(step_of(*self._steps), self._constants, len(self._memory))

    @property
    def set_speed(self) -> float:
        """The set speed in m/s, which may be changed at any time."""
        return self._set_speed

    @set_speed.setter
    def set_speed(self, speed: float) -> None:
        self._set_speed = number("set_speed", speed, 0, TOP_SPEED, "m/s")

    @property
    def covered(self) -> bool:
        """Whether the proof of gap and gain covers the last step, as far as the readings tell."""
        return bool(self._memory[COVERED])

    @property
    def gap_covered(self) -> bool:
        """Whether the proof of the gap does. It also holds where the gain has had to give way."""
        return bool(self._memory[GAP_COVERED])

    def step(
        self,
        gap: float | None,
        speed: float | None,
        speed_ahead: float | None,
        messages: ArrayLike | None = None,
    ) -> float:
        """Return the acceleration to command, in m/s^2. Call it once in every `dt`.

        Args:
            gap: In m, bumper to bumper. None or infinity is a free road, and NaN a drop-out.
            speed: The car's own, in m/s; NaN or None if it is missing.
            speed_ahead: That of the car ahead, likewise.
            messages: For a connected controller, the speeds that arrived in this step, one for
                each channel of `link`, with NaN for none.
        """
        try:
            inputs = (
                self._set_speed,
                math.inf if gap is None else float(gap),
                math.nan if speed is None else float(speed),
                math.nan if speed_ahead is None else float(speed_ahead),
            )
            heard = self._silence
            if messages is not None:
                heard = np.array(messages, float).reshape(heard.shape)
        except (TypeError, ValueError, OverflowError):
            given = brief((gap, speed, speed_ahead, messages))
            remedy = f"give three numbers, and None or {self.link.channels} speeds"
            raise InputError(f"step{given}; {remedy}") from None
        step_each = _loop(*self._steps, self._in_python)
        return float(step_each(self._constants, self._memory[None], np.array([inputs]), heard)[0])

    def new_target(self) -> None:
        """Forget the car ahead, for a sensor that knows that its next reading is of another."""
        self._memory[FIRST:TRACKING_PLACES] = 0.0
        self._memory[self._constants.guard_at + TRACKED] = 0.0

    def reset(self) -> None:
        """Forget everything but the set speed, as for a new drive."""
        self._memory[:] = 0.0

    def another(self) -> Self:
        """Return the same cruise control for another car, without checking the controller again."""
        car = copy.copy(self)
        car._memory = np.zeros_like(self._memory)
        if self._in_python:
            law, guard = self._constants.law, self._constants.guard
            own = copy.copy(law)
            car._constants = self._constants._replace(law=own, guard=own if guard is law else guard)
        return car


def step_together(
    cars: Sequence[Onboard], set_speeds: Array, readings: Array, messages: Array
) -> tuple[Array, NDArray[np.bool_]]:
    """Step one or more copies of a car, and return their commands and `covered`, unchecked.

    `readings` has a row of (gap, speed, speed ahead) for each. It is for a simulator that sets
    the speeds, so a car that does not obey is not taken to be on a slope.
    """
    commands, memories = np.empty(len(cars)), np.array([car._memory for car in cars])
    first, inputs = cars[0], np.column_stack([set_speeds, readings])
    step_each = _loop(*first._steps, first._in_python)
    level = first._constants.cruise._replace(steepest=0.0)
    size = 1 if first._in_python else len(cars)  # such a law holds the state of its own car
    for k in range(0, len(cars), size):
        constants, own = cars[k]._constants._replace(cruise=level), slice(k, k + size)
        commands[own] = step_each(constants, memories[own], inputs[own], messages[own])
    for car, memory in zip(cars, memories, strict=True):
        car._memory = memory
    return commands, memories[:, COVERED] > 0


def _check_road(controller: Any, inner: Any, env: Any) -> None:
    """Refuse a controller that was made for another step, or a law for another layout."""
    config = config_of(env)
    steps = [getattr(controller, "config", config).dt]
    if hasattr(inner, "check_road") and inner.compiled_law:
        steps.append(inner.model.dt)
        if not isinstance(env, Car):
            inner.check_road(config)
    for dt in steps:
        if dt != config.dt:
            raise InputError(f"dt={config.dt:g}, and the controller was made for {dt:g}; use that")


def _caveats(policy: Any, config: Any) -> str:
    """Return why the policy's proof is not about this road's car, or nothing."""
    road = config.plain().replace(safety_filter=False)
    return " ".join(policy.for_env(road).caveats(road))


@cache
def _loop(law_step: Any, guard_step: Any, in_python: bool) -> Any:
    """Return the step for a row of cars: in machine code, or in Python around a law that is."""
    step = step_of(law_step, guard_step)

    def step_each(c: Any, memory: Array, inputs: Array, heard: Array) -> Array:
        commands = np.empty(len(memory))
        for k in range(len(memory)):
            set_speed, gap, speed, speed_ahead = inputs[k]
            commands[k] = step(c, memory[k], set_speed, gap, speed, speed_ahead, heard[k])
        return commands

    if in_python:
        return step_each
    packages = {one.__module__.partition(".")[0] for one in (step, law_step, guard_step)}
    if not packages <= {"mixed_traffic_env", "hinf_pi", "baselines"}:
        return njit(step_each, error_model="numpy")  # an edit of a user's law might go unnoticed
    return disk_cached(step_each, packages, error_model="numpy")
