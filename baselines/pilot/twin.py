"""The engine's platoon in JAX, so that a score can be differentiated. Tests hold the two equal.

Only the steps of `engine.physics` are written again. Drivers, laws and energy models are
translated from their one source. All chance is replayed from the engine. There is no guard and no
safety filter.
"""

from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from baselines.aims.drives import Drives, Tally
from baselines.pilot.lifting import TINY, car_by_car, lifted
from mixed_traffic_env import InputError
from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.physics import is_emergency, lag_shares
from mixed_traffic_env.road.link import NOBODY, Radio
from mixed_traffic_env.road.ride import shortfall

# (state, step, gap, speed, speed ahead, messages by channel) -> (state, command), for all CAVs
Decide = Callable[..., tuple[Any, Any]]
# For each stage: its weight, its time as a share of the step, and the next stage's time.
STAGES = {
    "euler": np.array([(1, 0, 1)], float),
    "midpoint": np.array([(0, 0, 0.5), (1, 0.5, 1)]),
    "rk4": np.array([(1 / 6, 0, 0.5), (1 / 3, 0.5, 0.5), (1 / 3, 0.5, 1), (1 / 6, 1, 1)]),
}
NO_MESSAGE = -100.0  # m/s; NaN would spoil the gradients


def fast(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return `jax.jit(function)`, with the code generator that suits short rows if JAX has it."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(jnp.negative, compiler_options=options)(0.0)
    except jax.errors.JaxRuntimeError:
        options = {}
    return jax.jit(function, compiler_options=options)


class Course(NamedTuple):
    """All that is given of some drives, with the cars of all their rows in one array."""

    gap: Any  # (cars,), at the start
    speed: Any
    steps: Any  # after which the car's drive is over
    parameters: Any  # (parameters, cars), the drivers'
    heads: Any  # (steps, 3, rows), the heads' speeds at a step's start, middle and end
    chance: Any  # (steps, 2, cars), the drivers' noise and their z
    errors: Any  # (steps, 3, CAVs), of the radars
    arrives: Any  # (steps, channels, CAVs), whether a message does


class Motion(NamedTuple):
    """All speeds and the CAVs' gaps after each step, and all gaps at the end."""

    speeds: Any
    cav_gaps: Any
    last_gaps: Any


def course_of(rows: Sequence[Drives]) -> Course:
    """Return the course of rows that have one seed each."""
    longest, series = max(row.steps for row in rows), []
    for row in rows:
        heads = row.table[0, 2 * np.arange(row.steps)[:, None] + np.arange(3), None]
        radio = Radio(row.link, row.road)
        memory = radio.start(row.steps)
        memory[0][:] = np.arange(row.steps)  # a batch of episodes, each a step older than the last
        arrives = np.isfinite(radio.messages(memory, np.zeros_like(memory[1]))).swapaxes(1, 2)
        parts, padding = (heads, row.chance, row.radar_errors, arrives), (0, longest - row.steps)
        series.append([np.pad(part, (padding, (0, 0), (0, 0))) for part in parts])
    cars = np.hstack([row.cars[0] for row in rows])
    steps = np.hstack([np.full(row.road.n_vehicles, row.steps) for row in rows])
    parameters = cars[at.PARAMETERS :][: len(rows[0].road.parameters)]
    by_step = map(np.dstack, zip(*series, strict=True))
    return Course(cars[at.GAP], cars[at.SPEED], steps, parameters, *by_step)


class Twin:
    """Rows of cars side by side. They share the step, the car and the kind of driver.

    Args:
        quick: Whether the midpoint rule stands in for Runge-Kutta, at half the work.
    """

    def __init__(self, rows: Sequence[Drives], quick: bool = False) -> None:
        self.road, self.roads = rows[0].road, [row.road for row in rows]
        midpoint = quick and self.road.integrator == "rk4"
        self.stages = STAGES["midpoint" if midpoint else self.road.integrator]
        sizes = [road.n_vehicles for road in self.roads]
        self.first_cars = np.cumsum([0, *sizes])
        self.first_cavs = np.cumsum([0, *(len(road.cavs) for road in self.roads)])
        self.cavs = np.flatnonzero(np.hstack([road.is_cav for road in self.roads]))
        self.is_cav = np.isin(np.arange(sum(sizes)), self.cavs)
        links = [row.link.schedule(row.road) for row in rows]
        self.link = links[0]
        own = zip(links, self.first_cavs, strict=False)
        self.senders = np.vstack([first + np.maximum(x.senders, NOBODY + 1) for x, first in own]).T
        self.model = self.road.driver_model
        one = jnp.ones(1)
        self._driver(one, one, one, one, [one] * len(self.model.defaults))  # or refuse it now

    def drive(self, course: Course, decide: Decide, state: Any) -> Motion:
        """Let `decide` command the CAVs, beginning with `state`."""
        road, cavs = self.road, self.cavs

        def radar(gap: Any, speed: Any, head: Any) -> Any:
            return jnp.stack([gap[cavs], speed[cavs], self._ahead(speed, head)[cavs]])

        def step(carry: Any, given: Any) -> tuple[Any, Any]:
            gap, speed, actuator, late, chosen, sent, state = carry
            k, heads, chance, errors, arrives = given
            late = [*late, radar(gap, speed, heads[0]) + errors]
            seen = late.pop(0)
            sent = jnp.where(k % self.link.period == 0, seen[1], sent)
            messages = jnp.where(arrives, sent[self.senders], NO_MESSAGE)
            state, command = decide(state, k, *seen, messages)
            applied, actuator = self._actuate(command, actuator, speed[cavs])
            *moved, chosen = self._move(
                gap, speed, applied, chosen, heads, chance, course.parameters
            )
            gap = jnp.where(k < course.steps, moved[0], gap)
            speed = jnp.where(k < course.steps, moved[1], speed)
            return (gap, speed, actuator, late, chosen, sent, state), (speed, gap[cavs])

        zeros = jnp.zeros(len(cavs))
        late = [radar(course.gap, course.speed, course.heads[0, 0]) + course.errors[0]]
        late *= round(road.message_delay / road.dt)
        chosen = [jnp.zeros(len(self.is_cav))] * round(road.reaction_delay / road.dt)
        steps = jnp.arange(len(course.heads))
        given = steps, course.heads, course.chance, course.errors, course.arrives
        start = course.gap, course.speed, zeros, late, chosen, zeros, state
        end, (speeds, cav_gaps) = jax.lax.scan(
            jax.checkpoint(step, prevent_cse=False), start, given
        )
        return Motion(speeds, cav_gaps, end[0])

    def _driver(self, gap: Any, speed: Any, ahead: Any, z: Any, parameters: Any) -> Any:
        try:
            if self.model.wandering:
                return lifted(self.model.wandering)(gap, speed, ahead, z, *parameters)
            return lifted(self.model.acceleration)(gap, speed, ahead, *parameters)
        except InputError as error:
            raise InputError(f"a driver needs the form of an exported law here; {error}") from None

    def speeds_ahead(self, course: Course, motion: Motion) -> Any:
        """Return the speed ahead of each CAV after each step."""
        heads = np.arange(len(self.roads)) + len(self.is_cav)
        places = self._ahead(jnp.arange(len(self.is_cav)), heads)[self.cavs]
        return jnp.hstack([motion.speeds, course.heads[:, 2]])[:, places]

    def _ahead(self, speed: Any, head: Any) -> Any:
        return jnp.roll(speed, 1).at[self.first_cars[:-1]].set(head)

    def _actuate(self, command: Any, actuator: Any, speed: Any) -> tuple[Any, Any]:
        """Return the CAVs' mean acceleration over the step, and their actuators after it."""
        road = self.road
        decay, mean = map(float, lag_shares(road.actuator_lag, road.dt))
        command = jnp.clip(command, -road.max_brake, road.max_accel)
        applied = command + (actuator - command) * mean
        reached = command + (actuator - command) * decay
        lowest = jnp.maximum(-road.max_brake, -speed / road.dt)
        reached = jnp.where(applied < lowest, jnp.minimum(reached, 0.0), reached)
        return jnp.maximum(applied, lowest), reached

    def _move(
        self, gap: Any, speed: Any, applied: Any, chosen: Any, heads: Any, chance: Any, drivers: Any
    ) -> tuple[Any, Any, Any]:
        """Take the integrator's step. `chosen` holds what late drivers have not yet acted on."""
        road, dt, (push, z) = self.road, self.road.dt, chance
        driver, ahead = car_by_car(self._driver, 3), self._ahead(speed, heads[0])
        low = jnp.maximum(-road.max_brake, -speed / dt)
        emergency = lifted(is_emergency)(gap, speed, ahead, road.max_brake, dt)
        high = jnp.where(emergency, low, road.max_accel)
        applied = jnp.zeros_like(speed).at[self.cavs].set(applied)
        if chosen:
            chosen = [*chosen, driver(gap, speed, ahead, z, drivers)]

        def stage(carry: Any, given: Any) -> tuple[Any, None]:
            own_gap, own_speed, closing, acceleration = carry
            (weight, now, then), head = given
            ahead = self._ahead(own_speed, head)
            if chosen:
                law = (1 - now) * chosen[0] + now * chosen[1]
            else:
                law = driver(own_gap, own_speed, ahead, z, drivers)
            slope = jnp.where(self.is_cav, applied, jnp.clip(law + push, low, high))
            state = gap + then * dt * (ahead - own_speed), speed + then * dt * slope
            means = closing + weight * (ahead - own_speed), acceleration + weight * slope
            return (*state, *means), None

        stages, zeros = self.stages, jnp.zeros_like(gap)
        given = stages, heads[np.int_(2 * stages[:, 1])]
        closing, acceleration = jax.lax.scan(stage, (gap, speed, zeros, zeros), given)[0][2:]
        return gap + dt * closing, jnp.maximum(speed + dt * acceleration, 0.0), chosen[1:]

    def tallies(self, course: Course, motion: Motion, max_gap: float) -> list[Tally]:
        """Return what `Drives.run` does for each row. No human's gap is watched."""
        dt, model = self.road.dt, ENERGY_MODELS[self.road.energy]
        speeds, gaps, last_gaps = motion
        live = jnp.arange(len(speeds))[:, None] < course.steps
        before = jnp.concatenate([course.speed[None], speeds[:-1]])
        accelerations = (speeds - before) / dt
        rate = FunctionType(model.rate.__code__, model.rate.__globals__ | {"np": jnp})
        energy = dt * jnp.sum(live * rate((speeds + before) / 2, accelerations), axis=0)
        energy -= model.kinetic * (speeds[-1] ** 2 - course.speed**2)
        weights, times, _ = self.stages.T
        head_distances = dt * weights @ course.heads.sum(axis=0)[np.int_(2 * times)]

        speeds, accelerations = speeds[:, self.cavs], accelerations[:, self.cavs]
        jerks = live[1:, self.cavs] * jnp.diff(accelerations, axis=0) / dt
        sways = live[:, self.cavs] * (speeds - speeds[0])
        within = (gaps <= max_gap).at[-1].set(True)
        counted = jnp.arange(len(gaps))[:, None] >= jnp.argmax(within, axis=0)
        rides = {
            "largest_gap": (gaps * counted).max(axis=0),
            "shortfall": jnp.maximum(lifted(shortfall)(gaps, speeds).max(axis=0), 0),
            "sway": jnp.sqrt(jnp.sum(sways**2, axis=0) / course.steps[self.cavs] + TINY),
            "braking": -accelerations.min(axis=0),
            "jerk": jnp.sqrt(jnp.sum(jerks**2, axis=0) / (course.steps[self.cavs] - 1) + TINY),
        }
        tallies = []
        for k, road in enumerate(self.roads):
            cars, cavs = slice(*self.first_cars[k : k + 2]), slice(*self.first_cavs[k : k + 2])
            distances = head_distances[k] - jnp.cumsum((last_gaps - course.gap)[cars])
            tallies.append(
                Tally(
                    energy=energy[cars][road.cavs[0] - 1 :].sum()[None],
                    distance=distances[road.cavs[0] - 1 :].sum()[None],
                    smallest_gap=gaps[:, cavs].min()[None],
                    **{name: values[None, cavs] for name, values in rides.items()},
                )
            )
        return tallies
