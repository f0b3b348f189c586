"""One driver's parameters, by least squares on a free-running replay."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from mixed_traffic_env.humans.replay import Pair, Replay, replay_errors
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.numerics import Array

_PRIOR = 0.7  # Standard deviation of a parameter's logarithm about the nominal: a factor of 2.
BOUNDS = {"lowest": 0.02, "highest": 8.0}  # Of the search, as multiples of the nominal value.
_ON_BOUND = 0.02  # A value within this share of a bound has ended on it.
TOP_SPEEDS = ("v_max", "v0")
# A top speed should pass the fastest recorded by this factor, within this relative tolerance.
# Otherwise a cruise is explained by a driver who can go no faster, and whom any head leaves behind.
_TOP_FACTOR, _TOP_TOLERANCE = 1.3, 0.05
_SHORT_REPLAY = 3.0  # s
_FIRST_SCALE = np.array([0.1, 0.02])  # m and m/s: so small that the first fits follow the data.
_ROUNDS = 3
_DIFFERENCE = 1e-7  # The step of a forward difference.
_SMALLEST_ERROR = 1e-3  # m and m/s
_LOOSE = 0.15  # A relative standard error past which a parameter is called loose.


@dataclass(frozen=True)
class Errors:
    """Root-mean-square errors of a replay, in m and m/s."""

    gap: float
    speed: float


@dataclass(frozen=True)
class Driver:
    """A fitted driver.

    Attributes:
        car: Its number in the recording.
        parameters: The fitted values.
        spread: Each value's approximate relative standard error.
        bounded: For each parameter that ended on a bound of the search, "lowest" or "highest".
        fitted, nominal: The errors of this driver and the nominal one on the held-out part.
    """

    car: int
    parameters: dict[str, float]
    spread: dict[str, float]
    fitted: Errors
    nominal: Errors
    bounded: dict[str, str] = field(default_factory=dict)

    def is_loose(self, name: str) -> bool:
        """Whether the recording says little about a parameter, so that it leans on the nominal."""
        return self.spread[name] > _LOOSE


def fit_driver(training: Pair, held_out: Pair, config: Config) -> Driver:
    """Fit `config`'s driver model on `training`, and judge it on `held_out`."""
    names = list(config.driver_model.defaults)
    nominal = np.array([np.median(config.parameters[name]) for name in names])
    exact, spread = _most_likely(training, config, nominal)
    bounded = {
        name: end
        for name, multiple in zip(names, exact / nominal, strict=True)
        for end, bound in BOUNDS.items()
        if abs(np.log(multiple / bound)) < _ON_BOUND
    }
    values = [float(f"{value:.4g}") for value in exact]
    return Driver(
        training.car,
        dict(zip(names, values, strict=True)),
        dict(zip(names, spread.tolist(), strict=True)),
        fitted=Errors(*_rms(replay_errors(held_out, config, values)).tolist()),
        nominal=Errors(*_rms(replay_errors(held_out, config, nominal)).tolist()),
        bounded=bounded,
    )


def _most_likely(training: Pair, config: Config, nominal: Array) -> tuple[Array, Array]:
    """Return the parameters and their relative standard errors.

    With x = log(parameters / nominal), and e(x) the replay's errors in gap and speed, minimise

        |e(x) / scale|^2 + |x / _PRIOR|^2 + (max(least_top - x_top, 0) / _TOP_TOLERANCE)^2.
    """
    is_top = np.isin(list(config.driver_model.defaults), TOP_SPEEDS)
    least_top = np.log(_TOP_FACTOR * training.speed.max() / nominal[is_top])
    origin = np.zeros(len(nominal))
    # One batch replays x itself, and then x with a small step in each parameter.
    steps = np.vstack([origin, _DIFFERENCE * np.eye(len(nominal))])
    whole = Replay(training, config, len(steps))
    short = Replay(training, config, len(steps), horizon=_SHORT_REPLAY)

    def errors(x: Array, replay: Replay = whole) -> Array:
        return np.nan_to_num(replay.errors(nominal * np.exp(x + steps)), nan=1e3)

    def solve(start: Array, scale: Array, replay: Replay = whole) -> OptimizeResult:
        @lru_cache(1)  # SciPy asks for the residuals and then for their Jacobian at the same x.
        def residuals(*x: float) -> Array:
            points = x + steps
            too_slow = np.maximum(least_top - points[:, is_top], 0) / _TOP_TOLERANCE
            weighted = errors(points[0], replay) / scale[:, None]
            return np.c_[too_slow, points / _PRIOR, weighted.reshape(len(points), -1)]

        def jacobian(x: Array) -> Array:
            return (residuals(*x)[1:] - residuals(*x)[0]).T / _DIFFERENCE

        bounds = np.log([BOUNDS["lowest"], BOUNDS["highest"]])
        return least_squares(lambda x: residuals(*x)[0], start, jacobian, bounds, max_nfev=100)

    # A long replay has local minima. Short ones have few, so their fit is a good start.
    starts = (origin, solve(origin, _FIRST_SCALE, short).x)
    best = min((solve(start, _FIRST_SCALE) for start in starts), key=lambda fit: fit.cost)
    # Weigh the errors by their own size and persistence. The pull towards the nominal driver then
    # vanishes on clean data, and on noisy data decides only what the recording leaves open.
    for _ in range(_ROUNDS):
        scale = _scale(errors(best.x)[0])
        best = min((solve(start, scale) for start in (best.x, origin)), key=lambda fit: fit.cost)
    jacobian = best.jac[is_top.sum() :]  # The least top speed is a preference, not evidence.
    return nominal * np.exp(best.x), np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)))


def _scale(errors: Array) -> Array:
    """Return each signal's long-run standard deviation, so that correlated errors count as one.

    scale^2 = c(0) + 2 (c(1) + c(2) + ...), where the autocovariance c may not rise or be negative.
    """
    samples = errors.shape[1]
    covariance = np.fft.irfft(np.abs(np.fft.rfft(errors, 2 * samples)) ** 2)[:, :samples] / samples
    falling = np.minimum.accumulate(covariance, axis=1).clip(min=0)
    return np.sqrt(2 * falling.sum(axis=1) - covariance[:, 0] + _SMALLEST_ERROR**2)


def _rms(errors: Array) -> Array:
    return np.sqrt(np.mean(errors**2, axis=1))
