"""Human drivers: car-following laws and their equilibrium gaps. SI units throughout."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import CellType, FunctionType
from typing import Any, NamedTuple

import numpy as np
from numba import float64, vectorize
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import register_jitable
from numpy.typing import ArrayLike

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.registry import Registry
from mixed_traffic_env.support.numerics import Array, sin_pi

LONGEST_GAP = 500.0
WANDER_TIME = 20.0  # s in which a wandering driver forgets
CRAWL = 10.0  # m/s


def ovm(
    gap: float,
    speed: float,
    speed_ahead: float,
    alpha: float = 0.6,
    beta: float = 0.9,
    s_st: float = 5.0,
    s_go: float = 35.0,
    v_max: float = 30.0,
) -> float:
    """Optimal velocity model (Bando et al. 1995), with the cosine curve of Li et al."""
    share = min(max((gap - s_st) / (s_go - s_st), 0.0), 1.0)
    desired = 0.5 * v_max * (1.0 + sin_pi(share - 0.5))
    return alpha * (desired - speed) + beta * (speed_ahead - speed)


def ovm_gap(speed: Any, alpha: Any, beta: Any, s_st: Any, s_go: Any, v_max: Any) -> Any:
    """Invert the desired-speed curve; `s_go` from `v_max` up."""
    return s_st + (s_go - s_st) / math.pi * np.arccos(1.0 - 2.0 * np.minimum(speed / v_max, 1.0))


@register_jitable(forceinline=True)
def idm(
    gap: float,
    speed: float,
    speed_ahead: float,
    v0: float = 30.0,
    T: float = 1.0,
    a: float = 1.0,
    b: float = 1.5,
    s0: float = 2.0,
) -> float:
    """Intelligent driver model (Treiber et al. 2000), with the exponent 4."""
    wanted = s0 + max(speed * T + speed * (speed - speed_ahead) / (2 * math.sqrt(a * b)), 0.0)
    return a * (1.0 - (speed / v0) ** 4 - (wanted / max(gap, 1e-3)) ** 2)


@register_jitable(forceinline=True)
def idm_gap(speed: Any, v0: Any, T: Any, a: Any, b: Any, s0: Any) -> Any:
    """The steady gap. It has a pole at `v0`, so it stays at its value for 0.98 `v0` from there."""
    speed = np.minimum(speed, 0.98 * v0)
    return (s0 + speed * T) / np.sqrt(1.0 - (speed / v0) ** 4)


@register_jitable(forceinline=True)
def idm_2d_wandering(
    gap: float,
    speed: float,
    speed_ahead: float,
    z: float,
    v0: float,
    T: float,
    a: float,
    b: float,
    s0: float,
    wander: float,
    a_crawl: float,
    wander_crawl: float,
) -> float:
    """The IDM with the time gap T max(1 + wander z, 0.3), after Jiang et al.'s 2D models (2014).

    z is the driver's own normal number, which drifts. People in a queue are slower to pull away
    and less steady, so from `CRAWL` down to rest, a and wander turn into their values in a crawl.
    """
    crawling = max(1.0 - (speed / CRAWL) ** 2, 0.0) ** 2
    a_now = a + crawling * (a_crawl - a)
    wander_now = wander + crawling * (wander_crawl - wander)
    return idm(gap, speed, speed_ahead, v0, T * max(1.0 + wander_now * z, 0.3), a_now, b, s0)


def idm_2d(
    gap: float,
    speed: float,
    speed_ahead: float,
    v0: float = 35.0,
    T: float = 1.2,
    a: float = 2.4,
    b: float = 2.3,
    s0: float = 1.4,
    wander: float = 0.13,
    a_crawl: float = 1.2,
    wander_crawl: float = 0.25,
) -> float:
    """The mean of such drivers, with z = 0. Above `CRAWL` it is the plain IDM."""
    own = (v0, T, a, b, s0, wander, a_crawl, wander_crawl)
    return idm_2d_wandering(gap, speed, speed_ahead, 0.0, *own)


def idm_2d_gap(
    speed: Any, v0: Any, T: Any, a: Any, b: Any, s0: Any, wander: Any, a_crawl: Any, crawl: Any
) -> Any:
    """The mean driver's steady gap, which is the IDM's."""
    return idm_gap(speed, v0, T, a, b, s0)


class CruiseSetting(NamedTuple):
    """A commercial cruise control: a = k1 (s - eta - tau v) + k2 (v_ahead - v)."""

    k1: float
    k2: float
    tau: float
    eta: float


# One car's two extreme settings, as Stern, Gunter and Work fitted them (2019).
CRUISE_SETTINGS = {
    "shortest": CruiseSetting(0.0782, 0.4445, 0.5162, 8.3365),
    "longest": CruiseSetting(0.0131, 0.2692, 1.6881, 7.5699),
}


@dataclass(frozen=True, eq=False)
class DriverModel:
    """A car-following law.

    Attributes:
        acceleration: Scalar function `(gap, speed, speed_ahead, *parameters)`.
        equilibrium_gap: Function `(speed, *parameters)` of scalars or arrays: the gap at which the
            law gives 0.
        defaults: The parameters' nominal values, in the functions' order.
        ranges: Where `random_drivers` draws from, unless `driver_ranges` is given.
        positive: The parameters that must be above 0.
        wandering: For a driver with chance of its own, `(gap, speed, speed_ahead, z, *parameters)`.
            Each car's z has variance 1 and forgets in `WANDER_TIME`. `acceleration` has z = 0.
    """

    acceleration: Callable[..., float]
    equilibrium_gap: Callable[..., Any]
    defaults: Mapping[str, float]
    ranges: Mapping[str, tuple[float, float]]
    positive: tuple[str, ...] = ()
    wandering: Callable[..., float] | None = None

    def gaps(self, speed: ArrayLike, parameters: Mapping[str, Array]) -> Array:
        """Return the equilibrium gaps, with `speed` broadcast against the parameters."""
        with np.errstate(all="ignore"):  # a user's law may have no value at a gap that is tried
            gaps = self.equilibrium_gap(speed, *(parameters[name] for name in self.defaults))
        return np.asarray(gaps, float)


def _defaults(acceleration: Callable[..., float]) -> dict[str, float]:
    arguments = list(inspect.signature(acceleration).parameters.values())
    parameters = arguments[3:]
    if not parameters or not all(
        isinstance(p.default, int | float) and p.kind is p.POSITIONAL_OR_KEYWORD for p in parameters
    ):
        raise InputError(
            "acceleration must take (gap, speed, speed_ahead) and then one or more parameters "
            f"with numbers as defaults, not ({', '.join(map(str, arguments))})"
        )
    return {p.name: float(p.default) for p in parameters}


DRIVERS = Registry(
    "driver",
    {
        "ovm": DriverModel(
            ovm,
            ovm_gap,
            _defaults(ovm),
            ranges={"alpha": (0.4, 0.8), "beta": (0.7, 1.1), "s_go": (30.0, 40.0)},
            positive=("alpha", "v_max"),
        ),
        "idm": DriverModel(
            idm,
            idm_gap,
            _defaults(idm),
            ranges={"T": (0.8, 1.2), "a": (0.8, 1.2), "b": (1.2, 1.8)},
            positive=("v0", "a", "b", "s0"),
        ),
        "idm-2d": DriverModel(
            idm_2d,
            idm_2d_gap,
            _defaults(idm_2d),
            ranges={"T": (1.0, 1.4), "a": (2.0, 2.8), "b": (1.9, 2.7)},
            positive=("v0", "a", "b", "s0", "a_crawl"),
            wandering=idm_2d_wandering,
        ),
    },
)


def register_driver(name: str, acceleration: Callable[..., float]) -> None:
    """Make a car-following law available as `driver=name`.

    Args:
        name: Any name but a built-in one. Registering a name again replaces its law.
        acceleration: `f(gap, speed, speed_ahead, first=1.0, second=2.0, ...)` in m/s^2. Numba
            compiles it, so it may use arithmetic, `if`, `min`, `max` and `math`. It must not
            fall as the gap grows: the equilibrium gap is found by bisection. The
            global values that it reads count as they are at this call.
    """
    acceleration = _snapshot(getattr(acceleration, "py_func", acceleration))
    defaults = _defaults(acceleration)
    try:
        signature = float64(*[float64] * (3 + len(defaults)))
        law = vectorize([signature])(acceleration)
    except (NumbaError, UnsupportedBytecodeError, TypeError) as error:
        raise InputError(
            f"Numba cannot compile the driver {name!r}; make it a plain function that returns a "
            "number and uses only arithmetic, if, min, max and the math module"
        ) from error

    def equilibrium_gap(speed: Any, *parameters: Any) -> Any:
        gap, step = LONGEST_GAP, LONGEST_GAP
        for _ in range(55):
            step /= 2
            gap = gap - step * (law(gap - step, speed, speed, *parameters) > 0)
        return gap

    DRIVERS.add(name, DriverModel(acceleration, equilibrium_gap, defaults, {}))


def _snapshot(function: Callable[..., float]) -> Callable[..., float]:
    """Copy a function with the values that it reads, since Numba freezes them when it compiles."""
    if not isinstance(function, FunctionType):
        return function

    def frozen(value: Any) -> Any:
        return value.copy() if isinstance(value, np.ndarray) else value

    code, scope = function.__code__, function.__globals__
    names = {key: frozen(value) if key in code.co_names else value for key, value in scope.items()}
    cells = tuple(CellType(frozen(cell.cell_contents)) for cell in function.__closure__ or ())
    copy = FunctionType(code, names, function.__name__, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
