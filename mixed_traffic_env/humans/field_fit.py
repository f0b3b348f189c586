"""One driver for all cars, fitted so that platoons behind virtual drives resemble the field."""

import math
from functools import partial

import numpy as np
from scipy.optimize import approx_fprime, least_squares
from tqdm import tqdm

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.humans import experiments
from mixed_traffic_env.humans.following import SHOWN, follow, leading_starts
from mixed_traffic_env.humans.roads import in_long_steps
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


def split_starts(field: SpeedField, holdout: float) -> tuple[list[float], list[float]]:
    """Return when the drives to fit on enter, and the last share `holdout`, which they precede."""
    starts = leading_starts(field)
    held_out = starts[-max(round(holdout * len(starts)), 1) :]
    fitted = [start for start in starts if start + field.drive(start).duration <= held_out[0]]
    if not fitted:
        raise InputError(
            f"{field.name} has no drive that ends before the held-out part begins at "
            f"{held_out[0]:g} s; give a longer field, or a lower --holdout"
        )
    return fitted, held_out


def fit_field(field: SpeedField, starts: list[float], base: Config, ring: bool) -> Config:
    """Fit the parameters of `base`'s driver behind the drives that enter at `starts`.

    With x = log(parameters / nominal), it minimises the sum of the squares of `_residuals` and of
    x / _PRIOR. Every trial has the same random numbers. Ctrl-C keeps the best trial.
    """
    nominal = {name: float(np.median(values)) for name, values in base.parameters.items()}

    def drivers(x: Array) -> dict[str, float]:
        return {name: nominal[name] * math.exp(x[k]) for k, name in enumerate(nominal)}

    origin, quick = np.zeros(len(nominal)), in_long_steps(base, LONGEST_STEP)
    count = len(_residuals(quick.replace(driver_params=nominal), field, starts, ring))
    trials: dict[tuple[float, ...], Array] = {}

    def residuals(x: Array) -> Array:
        if tuple(x) not in trials:
            try:
                misses = _residuals(quick.replace(driver_params=drivers(x)), field, starts, ring)
            except InputError:
                misses = np.full(count, _FAILED)
            trials[tuple(x)] = np.r_[misses, x / _PRIOR]
            bar.update()
        return trials[tuple(x)]

    jacobian = partial(approx_fprime, f=residuals, epsilon=_DIFFERENCE)
    most = _MOST_TRIALS * (len(origin) + 1)
    with tqdm(desc="fitting", total=most, unit="trial", leave=False, disable=None) as bar:
        try:
            least_squares(residuals, origin, jacobian, x_scale=0.3, max_nfev=_MOST_TRIALS)
        except KeyboardInterrupt:
            if not trials:
                raise
            notify(f"interrupted: the set-up holds the best of {len(trials)} trials")
    best = np.array(min(trials, key=lambda x: np.sum(trials[x] ** 2)))
    rounded = {name: float(f"{value:.3g}") for name, value in drivers(best).items()}
    return base.replace(driver_params=rounded)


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
