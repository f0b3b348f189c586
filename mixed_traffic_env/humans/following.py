"""Simulated humans behind a field's virtual drives, beside the cars that really followed.

A virtual drive leads 200 humans. Each follower, while it is on the measured stretch, is set beside
the virtual drive that enters when it does.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.episodes.episode import Episode
from mixed_traffic_env.episodes.running import rollout
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.humans.roads import humans_of
from mixed_traffic_env.recordings.speed_field import DRIVE_STEP, SpeedField, wave_speed_of
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.numerics import Array

CARS = (5, 10, 25, 50, 100, 200)  # of these, the last `SHOWN` that reach the stretch are judged
SHOWN = 4
FIGURES = ("deviation", "acceleration", "fuel")
SMOOTHING = 4.0  # s; a Gaussian's deviation, for acceleration and fuel
JAM_SPEED = 12.5  # m/s; a drive through a jam has a lower mean
_LEAST_TIME = 40.0  # s that a follower must spend on the stretch
_SPACING, _FEWEST_STARTS, _MOST_DRIVES = 300.0, 24, 18
_LONGEST_DRIVE = 1800.0  # s
_MOST_ROWS, _SHORTEST_COLUMN = 400, 2.0  # of a simulated field; the second in s
_PAUSE = 200.0  # s between two platoons' fields, so that no wave is followed from one to the next
_STEPS_TO_A_BATCH = 40_000
_TINY = 1e-6  # so that the figures of two steady cars have a ratio


@dataclass(frozen=True)
class Following:
    """What the check measured, as means over the drives.

    Attributes:
        starts: When each leading drive enters the field, in s.
        cars: The followers that are judged.
        real, simulated: For each of `FIGURES` and each car: the speed's standard deviation in m/s,
            the rms acceleration in m/s^2, and an SUV's fuel in g/km.
        speed_error: The rms difference between the simulated and the real speeds, in m/s.
        wave_speeds: The real and the simulated one in m/s, on the cells that the platoons cover.
        collisions: In how many drives the humans collided, which ends the drive.
    """

    starts: tuple[float, ...]
    cars: tuple[int, ...]
    real: Array
    simulated: Array
    speed_error: float
    wave_speeds: tuple[float, float]
    collisions: int


def leading_starts(field: SpeedField, since: float = 0.0) -> list[float]:
    """Return evenly spaced times at which a drive through a jam enters, and leaves in time."""
    if not 0 <= since < field.duration:
        raise InputError(f"--since {since:g}: {field.name} lasts {field.duration:,.0f} s")
    spacing = min(_SPACING, field.duration / _FEWEST_STARTS)
    starts = np.arange(since, field.duration - DRIVE_STEP, spacing).tolist()
    drives = {start: field.drive(start) for start in starts}
    whole = [t for t in starts if t + drives[t].duration < field.duration - DRIVE_STEP]
    if not whole:
        raise InputError(
            f"no car that enters {field.name} from {since:g} s on crosses its "
            f"{field.length:,.0f} m before it ends; give a longer time, or fewer rows"
        )
    chosen = [start for start in whole if drives[start].speed.mean() < JAM_SPEED] or whole
    return chosen[:: math.ceil(len(chosen) / _MOST_DRIVES)]


def platoons(config: Config, field: SpeedField, starts: Sequence[float]) -> Iterator[Episode]:
    """Yield the episode of the set-up's humans behind each drive. Its seed is its start."""
    road, heads = humans_of(config, CARS[-1]), [field.drive(start) for start in starts]
    longest = max(head.duration for head in heads)
    if longest > _LONGEST_DRIVE:
        road, longest = road.replace(duration=_LONGEST_DRIVE), _LONGEST_DRIVE
    size = max(int(_STEPS_TO_A_BATCH * road.dt / longest), 1)
    for first in range(0, len(starts), size):
        seeds = [round(start) for start in starts[first : first + size]]
        yield from rollout(road, None, seeds, heads[first : first + size])


def follow(
    config: Config,
    field: SpeedField,
    starts: Sequence[float],
    progress: Callable[[], object] = lambda: None,
) -> Following:
    """Run the check behind the drives that enter at `starts`."""
    pairs: dict[int, list[tuple[Array, Array]]] = {car: [] for car in CARS}
    grid, waves, collisions = thinned(field), list[Any](), 0
    pause = np.full((2, len(grid.speed), math.ceil(_PAUSE / grid.cell[1])), np.nan)
    for start, episode in zip(starts, platoons(config, field, starts), strict=True):
        time = np.arange(0, episode.time[-1], DRIVE_STEP)
        rows = np.round(time / episode.config.dt).astype(int)
        position = episode.positions_at(rows) - episode.head_position[0]
        for car in CARS:
            on_stretch = (position[:, car - 1] >= 0) & (position[:, car - 1] <= field.length)
            if on_stretch.sum() * DRIVE_STEP >= _LEAST_TIME:
                real = field.drive(start + time[on_stretch][0]).speed[: on_stretch.sum()]
                pairs[car].append((real, episode.velocity[rows[on_stretch], car - 1][: len(real)]))
        waves += [both_fields(grid, start, episode), pause]
        collisions += episode.collision
        progress()
    cars = [car for car in CARS if 2 * len(pairs[car]) >= len(starts)][-SHOWN:]
    if not cars:
        cause = "the humans collide" if collisions else f"its {field.length:,.0f} m are too short"
        raise InputError(f"no follower spends {_LEAST_TIME:g} s on {field.name}, as {cause}")
    real, simulated = np.transpose(
        [np.mean([[figures_of(v) for v in pair] for pair in pairs[car]], axis=0) for car in cars],
        (1, 2, 0),
    )
    errors = np.concatenate([one - other for car in cars for one, other in pairs[car]])
    real_wave, wave = (wave_speed_of(one, grid.cell) for one in np.concatenate(waves, axis=2))
    return Following(
        starts=tuple(starts),
        cars=tuple(cars),
        real=real,
        simulated=simulated,
        speed_error=math.sqrt(np.mean(errors**2)),
        wave_speeds=(real_wave, wave),
        collisions=collisions,
    )


def figures_of(speed: Array) -> tuple[float, float, float]:
    """Return the `FIGURES` of speeds that are `DRIVE_STEP` apart."""
    smooth = gaussian_filter1d(speed, SMOOTHING / DRIVE_STEP, mode="nearest")
    acceleration = np.gradient(smooth, DRIVE_STEP)
    fuel = 1000 * ENERGY_MODELS["suv"].rate(smooth, acceleration).sum() / (smooth.sum() + _TINY)
    return speed.std() + _TINY, math.sqrt(np.mean(acceleration**2)) + _TINY, fuel + _TINY


def thinned(field: SpeedField) -> SpeedField:
    """Return the field without the rows and columns that waves do not need."""
    rows = math.ceil(len(field.speed) / _MOST_ROWS)
    columns = math.ceil(_SHORTEST_COLUMN / field.cell[1])
    cell = rows * field.cell[0], columns * field.cell[1]
    return SpeedField(field.speed[::rows, ::columns], cell, field.name)


def both_fields(field: SpeedField, start: float, episode: Episode) -> tuple[Any, Any]:
    """Return the real and the simulated speeds while the episode lasts, NaN outside its platoon."""
    times = (np.arange(field.speed.shape[1]) + 0.5) * field.cell[1] - start
    columns = np.flatnonzero((times >= 0) & (times <= episode.time[-1]))
    rows = np.round(times[columns] / episode.config.dt).astype(int)
    places = (np.arange(len(field.speed)) + 0.5) * field.cell[0] + episode.head_position[0]
    simulated = np.empty((len(places), len(columns)))
    cars = zip(episode.positions_at(rows), episode.velocity[rows], strict=True)
    for column, (position, speed) in enumerate(cars):
        simulated[:, column] = np.interp(places, position[::-1], speed[::-1], np.nan, np.nan)
    return np.where(np.isnan(simulated), np.nan, field.speed[:, columns]), simulated
