"""The pilot's score: the aim that the baselines share, less what a row of pilots would amplify."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.random import Generator

import hinf_pi
from baselines.aims import ride
from baselines.aims.drives import Drives, Tally
from baselines.aims.practice import with_cars
from baselines.aims.ride import Practice, Setting, Yardstick
from baselines.pilot import law
from baselines.pilot.law import PilotConstants
from baselines.pilot.lifting import lifted
from baselines.pilot.twin import Course, Decide, Twin, course_of, fast
from baselines.pilot.weights import constants_of, gains_at, pilot_law
from hinf_pi.trip_guard.design import LARGEST_BUDGET
from mixed_traffic_env import Car, Config, Trace
from mixed_traffic_env.engine.layout import GAP
from mixed_traffic_env.road.link import BY_DISTANCE, NO_LINK
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array

# String stability in large waves: short rows behind sines. The price is of the log of a growth.
SINES, SINE_ROW, SINE_PRICE = 2, 10, 0.01
AMPLITUDES, SINE_PERIODS, SINE_SPEEDS = (1.2, 3.0), (20.0, 250.0), (5.0, 30.0)  # m/s, s, m/s
NOISE_SWAY = 0.3  # m/s, below which a growth hardly counts
# The guard's budget, as the twin reckons it: the share of the car ahead's squared acceleration that
# it earns, what the radar's noise adds in m^2/s^4, and the price of each m^2/s^3 that is overdrawn.
EARNED_SHARE, NOISE_EARNINGS, OVERDRAFT_PRICE = 0.9, 0.015, 0.002


def decider(c: PilotConstants, cavs: int) -> tuple[Decide, Any]:
    """Return `law.pilot_step` for all CAVs at once, and its first state."""
    x_places = slice(law.X, law.X + len(c.gains))
    z_places = slice(law.Z, law.Z + law.RADAR_CONTEXTS + c.channels)
    kept = law.X if c.channels else law.HEARD  # the rest of the memory is written before it is read

    def decide(state: Any, step: Any, *seen: Any) -> tuple[Any, Any]:
        *radar, messages = seen
        memory = [*state, *[0.0] * (law.MEMORY_SIZE - kept)]
        lifted(law.observe)(c, memory, *radar, list(messages))
        x, z = jnp.stack(memory[x_places]), jnp.stack(memory[z_places])
        wanted = (gains_at(c, x, z, jnp) * x).sum(axis=0)
        command = lifted(law.act)(c, memory, wanted, *radar)
        return [jnp.zeros(cavs) + one for one in memory[:kept]], command

    return decide, [jnp.zeros(cavs)] * kept


class Objective:
    """Scores weights on one road, for one cap."""

    def __init__(self, road: Config, max_gap: float, connected: bool) -> None:
        self.road, self.max_gap, self.connected = road, max_gap, connected
        self.link = BY_DISTANCE if connected else NO_LINK
        self.setting = Setting(road, max_gap, self.link)
        self._coarse = self.setting.coarse[0]
        hinf_pi.guard(None, road, trip=True)  # which refuses a car that can have none
        self._guard = hinf_pi.guard(None, self._coarse, trip=True).guard_law
        self._twin = Twin(self.draw(np.random.default_rng(0))[1], quick=True)
        self._gradient = fast(jax.grad(self._twin_score))

    def draw(self, rng: Generator) -> tuple[Practice, list[Drives]]:
        """Return a practice, and its drives followed by rows that start steadily behind sines."""
        practice, sines = self.setting.draw(rng), []
        row = with_cars(self._coarse, SINE_ROW, range(1, SINE_ROW + 1))
        time = np.arange(0, ride.JAM_DURATION + 1, 0.5)
        for _ in range(SINES):
            speed, period = rng.uniform(*SINE_SPEEDS), np.exp(rng.uniform(*np.log(SINE_PERIODS)))
            head = Trace(time, speed + rng.uniform(*AMPLITUDES) * np.sin(2 * np.pi * time / period))
            sines.append(Drives(row, [0], [head], self.link))
            sines[-1].cars[:, GAP] = law.steady_gap(speed, self.max_gap)
        return practice, practice.drives + sines

    def gradient(self, weights: Array, rng: Generator) -> tuple[Array, int]:
        """Return the gradient of the score on new drives in the twin, and their steps."""
        practice, drives = self.draw(rng)
        gradient = self._gradient(weights, course_of(drives), practice.yardstick)
        return np.asarray(gradient).astype(float), sum(one.steps for one in drives)

    def terms(self, law_on: Callable[[Config], CompiledLaw]) -> dict[str, float]:
        """Return the terms of the selection drives, in the engine and behind the guard."""
        own, parts = law_on(self._coarse), []
        for practice, drives in self._selection:
            tallies = [one.run(own, self._guard, self.max_gap) for one in drives]
            parts.append(driven_terms(tallies, practice.yardstick, np))
        return {name: float(np.mean([one[name] for one in parts])) for name in parts[0]}

    def score(self, weights: Array) -> float:
        """Return the sum of those terms, by which the best weights are chosen."""
        law_on = partial(pilot_law, weights, max_gap=self.max_gap, connected=self.connected)
        return sum(self.terms(law_on).values())

    @cached_property
    def _selection(self) -> list[tuple[Practice, list[Drives]]]:
        return [self.draw(rng) for rng in ride.selection()]

    def _twin_score(self, weights: Any, course: Course, against: Yardstick) -> Any:
        twin, car = self._twin, Car.of(self._coarse)
        c = constants_of(weights, car, self.max_gap, self.connected)
        motion = twin.drive(course, *decider(c, len(twin.cavs)))
        terms = driven_terms(twin.tallies(course, motion, self.max_gap), against, jnp)
        overdrawn = overdraft(motion.speeds[:, twin.cavs], twin.speeds_ahead(course, motion), c.dt)
        in_rows = jnp.split(overdrawn, twin.first_cavs[1:])[: len(against.energy)]
        worst = jnp.stack([row.max() for row in in_rows])
        return sum(terms.values()) - OVERDRAFT_PRICE * worst.mean()


def overdraft(speeds: Any, speeds_ahead: Any, dt: float) -> Any:
    """Return the most by which each CAV would overdraw its guard's budget, in m^2/s^3.

    The twin has no guard. A pilot that runs out of budget cannot catch up, and may pass the cap.
    """
    own, ahead = (jnp.diff(one, axis=0) ** 2 / dt for one in (speeds, speeds_ahead))
    saved = jnp.cumsum(EARNED_SHARE * ahead + NOISE_EARNINGS * dt - own, axis=0)
    spilled = jnp.maximum(jax.lax.cummax(saved) - LARGEST_BUDGET, 0)
    return jnp.maximum(spilled - saved, 0).max(axis=0)


def driven_terms(tallies: Sequence[Tally], against: Yardstick, xp: Any) -> dict[str, Any]:
    """Return the aim's terms, and the penalty for each pilot that sways more than the one ahead."""
    sways = xp.hypot(xp.vstack([tally.sway for tally in tallies[-SINES:]]), NOISE_SWAY)
    growth = xp.maximum(xp.diff(xp.log(sways)), 0).sum(axis=1).mean()
    return ride.terms(tallies[:-SINES], against, xp) | {"large waves": -SINE_PRICE * growth}
