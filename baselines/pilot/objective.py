"""The pilot's score: the common aim, behind the guard, less what a row of pilots would amplify."""

from functools import partial

import numpy as np
from numpy.random import Generator

import hinf_pi
from baselines.pilot.aim import Practice, in_long_steps, with_cars
from baselines.pilot.law import steady_gap
from baselines.pilot.scorer import Drives, Tally
from baselines.pilot.seat import SEAT_CAP, SEAT_ROAD, SeatDrives
from baselines.pilot.stability import linearise, noise_jerk, row_amplitudes
from baselines.pilot.weights import pilot_law, saturation
from mixed_traffic_env import Config, Trace
from mixed_traffic_env.road.link import DEFAULT_LINK, NO_LINK
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array

SPEEDS = np.array([0.1, 2, 5, 8, 11, 14, 17, 20, 23, 26, 28, 30, 32])  # m/s
PERIODS = np.geomspace(5, 210, 18)  # s
HEARD_PERIODS = np.geomspace(5, 900, 25)  # s: messages can feed much slower waves
SECONDS_OF_CAP = 1.33  # at a speed that covers the cap sooner, there is no room to damp a wave
ROWS, ROW_CARS, ROW_DURATION = 6, 10, 440.0
ROW_PERIODS = (9, 13), (13, 150), (170, 220)  # s
LEAST_GAP_FEEDBACK, LEAST_START_FEEDBACK = 0.0005, 0.15  # 1/s^2, and 1/s at standstill
STEADY_JERK = 0.12  # m/s^3 that the radar's noise may cause in steady driving


class Trial(Practice):
    """The common drives, a human's seat, and rows behind sines too large to be linear."""

    def __init__(self, road: Config, max_gap: float, rng: Generator) -> None:
        super().__init__(road, max_gap, rng)
        row = with_cars(in_long_steps(road), ROW_CARS, range(1, ROW_CARS + 1), 1.0)
        time, top = np.arange(0, ROW_DURATION, 0.25), min(max_gap / SECONDS_OF_CAP, 31)
        self.swings, heads = 2 * rng.uniform(0.8, 1.4, ROWS), []
        for k, swing in enumerate(self.swings):
            period = np.exp(rng.uniform(*np.log(ROW_PERIODS[k % 3])))
            speed = rng.uniform(0.7 * top, top) if k >= ROWS // 2 else rng.uniform(4, 0.7 * top)
            heads.append(Trace(time, speed + swing / 2 * np.sin(2 * np.pi * time / period)))
        link = DEFAULT_LINK if rng.random() < 0.75 else NO_LINK
        self.rows = Drives(row, range(ROWS), heads, link)
        self.steps += ROWS * self.rows.steps
        self.seat = SeatDrives(rng) if max_gap >= SEAT_CAP else None
        if self.seat is not None:
            self.steps += len(self.seat.seeds) * self.seat.steps

    def row_term(self, tally: Tally) -> float:
        """Return a penalty for a swing above the head's, and for one that grows along the row."""
        swings = tally.swing / self.swings[:, None]
        growth = np.maximum(swings.max(axis=1) - 1, 0)
        growth += np.maximum(swings[:, -1] - swings[:, ROW_CARS // 3], 0)
        return -0.05 * float(np.log1p(4 * growth).mean())


class Objective:
    """Scores weights on one road, for one cap."""

    def __init__(self, road: Config, max_gap: float, connected: bool) -> None:
        self.road, self.max_gap, self.connected = road, max_gap, connected
        self._long_guard, self._own_guard, self._seat_guard = (
            hinf_pi.guard(None, car, trip=True).guard_law
            for car in (in_long_steps(road), road, SEAT_ROAD)
        )

    def drive_terms(self, weights: Array, trial: Trial) -> dict[str, float]:
        """Return the parts of the score that come from the drives."""

        def run(drives: Drives, guard: CompiledLaw, settled: bool = False) -> Tally:
            law = pilot_law(weights, drives.road, self.max_gap, self.connected)
            if settled:
                drives.space_cavs(partial(steady_gap, law.constants))
            return drives.run(law, guard, self.max_gap)

        guards = self._long_guard, self._long_guard, self._own_guard
        terms = trial.terms(list(map(run, trial.drives, guards)))
        terms["rows"] = trial.row_term(run(trial.rows, self._long_guard, settled=True))
        if trial.seat is not None:
            terms["seat"] = trial.seat.term(run(trial.seat, self._seat_guard, settled=True))
        return terms

    def linear_terms(self, weights: Array) -> dict[str, float]:
        """Return the parts that come from the linearised law, with messages and without."""
        constants = pilot_law(weights, self.road, self.max_gap, self.connected).constants
        speeds = np.extract(self.max_gap >= SECONDS_OF_CAP * SPEEDS, SPEEDS)
        terms = dict.fromkeys(("string stability", "gap feedback", "moving off", "noise"), 0.0)
        for heard in (False, True) if self.connected else (False,):
            linear = linearise(constants, speeds, heard)
            periods = HEARD_PERIODS if heard else PERIODS
            growth = row_amplitudes(linear, self.road, DEFAULT_LINK, periods).max(axis=(0, 2))
            excess = np.log(np.maximum(growth / 1.08, 1))
            on_gap, _, on_speed_ahead = linear.D[:, 0, :3].T / constants.smoothing
            terms["string stability"] -= 0.02 * excess.mean() + 0.01 * excess.max()
            terms["gap feedback"] -= 20 * max(LEAST_GAP_FEEDBACK - on_gap.min(), 0)
            terms["moving off"] -= 0.2 * max(LEAST_START_FEEDBACK - on_speed_ahead[0], 0)
            terms["noise"] -= (
                0.2 * np.maximum(noise_jerk(linear, self.road) - STEADY_JERK, 0).mean()
            )
        return terms | {"saturation": -1e-3 * saturation(weights)}

    def __call__(self, weights: Array, trials: list[Trial]) -> float:
        """Return the mean score."""
        driven = np.mean([sum(self.drive_terms(weights, trial).values()) for trial in trials])
        return float(driven + sum(self.linear_terms(weights).values()))
