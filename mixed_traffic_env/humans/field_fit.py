"""One driver for all cars, fitted so that platoons behind virtual drives resemble the field."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from tqdm import tqdm

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.humans import experiments
from mixed_traffic_env.humans.following import SHOWN, follow, leading_starts
from mixed_traffic_env.recordings.messages import notify
from mixed_traffic_env.recordings.speed_field import SpeedField
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.numerics import Array

LONGEST_STEP = 0.4  # s
_PRIOR = 1.0  # the deviation of a parameter's logarithm about the nominal one
# The size of a miss that counts as 1. Those of the field are within what `verdicts` allows.
_RATIO_SCALES = np.array([[0.15], [0.15], [0.05]])  # of the logarithms, for each of `FIGURES`
_WAVE_SCALE, _SPEED_SCALE = 0.12, 2.0  # m/s
_GROWTH, _GROWTH_SCALE = 1.0, 0.5  # m/s at the row's last car, and of its logarithm
_RING_SCALE = 0.25  # m/s
_DIFFERENCE = 0.04  # of a parameter's logarithm; a smaller step would only measure chance
_MOST_TRIALS = 12
_FAILED = 30.0  # each residual of drivers who cannot drive the field at all


@dataclass(frozen=True)
class FieldFit:
    """The fitted set-up, and when the drives enter that it was fitted to, and that it was not."""

    config: Config
    fitted: list[float]
    held_out: list[float]


def fit_field(
    field: SpeedField, base: Config, holdout: float, *, ring: bool = False, progress: bool = False
) -> FieldFit:
    """Fit the parameters of `base`'s driver, leaving out the last share `holdout` of the drives.

    With x = log(parameters / nominal), it minimises the sum of the squares of `_residuals` and of
    x / _PRIOR. Every trial has the same random numbers. Ctrl-C keeps the best trial.
    """
    starts = leading_starts(field)
    held_out = starts[-max(round(holdout * len(starts)), 1) :]
    fitted = [start for start in starts if start + field.drive(start).duration <= held_out[0]]
    if not fitted:
        raise InputError(
            f"{field.name} has no drive that ends before the held-out part begins at "
            f"{held_out[0]:g} s; give a longer field, or a lower --holdout"
        )
    nominal = {name: float(np.median(values)) for name, values in base.parameters.items()}

    def drivers(x: Array) -> dict[str, float]:
        return {name: nominal[name] * math.exp(x[k]) for k, name in enumerate(nominal)}

    origin, quick = np.zeros(len(nominal)), _in_long_steps(base)
    count = len(_residuals(quick.replace(driver_params=nominal), field, fitted, ring))
    trials: dict[tuple[float, ...], Array] = {}

    def residuals(x: Array) -> Array:
        if tuple(x) not in trials:
            try:
                misses = _residuals(quick.replace(driver_params=drivers(x)), field, fitted, ring)
            except InputError:
                misses = np.full(count, _FAILED)
            trials[tuple(x)] = np.r_[misses, x / _PRIOR]
            bar.update()
        return trials[tuple(x)]

    def jacobian(x: Array) -> Array:
        steps = _DIFFERENCE * np.eye(len(x))
        return np.transpose([residuals(x + step) - residuals(x) for step in steps]) / _DIFFERENCE

    most, quiet = _MOST_TRIALS * (len(origin) + 1), None if progress else True
    with tqdm(desc="fitting", total=most, unit="trial", leave=False, disable=quiet) as bar:
        try:
            least_squares(residuals, origin, jacobian, x_scale=0.3, max_nfev=_MOST_TRIALS)
        except KeyboardInterrupt:
            if not trials:
                raise
            notify(f"interrupted: the set-up holds the best of {len(trials)} trials")
    best = np.array(min(trials, key=lambda x: np.sum(trials[x] ** 2)))
    rounded = {name: float(f"{value:.3g}") for name, value in drivers(best).items()}
    return FieldFit(base.replace(driver_params=rounded), fitted, held_out)


def _in_long_steps(config: Config) -> Config:
    """Return the road in longer steps, with the noise that has the same effect on speed."""
    if config.integrator != "rk4" or config.dt >= LONGEST_STEP or config.reaction_delay:
        return config
    noise = config.driver_noise * math.sqrt(config.dt / LONGEST_STEP)
    return config.replace(dt=LONGEST_STEP, driver_noise=noise, message_delay=0)


def _residuals(config: Config, field: SpeedField, starts: list[float], ring: bool) -> Array:
    """Return each miss, over its scale.

    The error in speed alone would favour drivers who damp too much, so the ratios of deviation,
    acceleration and fuel count too. A field says little of a driver's own chance. For a wandering
    driver, that is fitted to the growth behind a steady leader and, with `ring`, to Stern's ring.
    """
    following = follow(config, field, starts)
    ratios = np.zeros((len(_RATIO_SCALES), SHOWN))
    ratios[:, : len(following.cars)] = np.log(following.simulated / following.real)
    real, simulated = following.wave_speeds
    misses = [
        *(ratios / _RATIO_SCALES).ravel(),
        np.nan_to_num(simulated - real) / _WAVE_SCALE,
        following.speed_error / _SPEED_SCALE,
        following.collisions,
    ]
    if config.driver_model.wandering:
        misses.append(math.log(experiments.growth(config)[-1] / _GROWTH + 1e-9) / _GROWTH_SCALE)
    if config.driver_model.wandering and ring:
        run = experiments.ring(config)
        lacking = experiments.RING_DEVIATION[0] - (run.deviation if run else 0.0)
        misses.append(max(lacking, 0.0) / _RING_SCALE)
    return np.array(misses)
