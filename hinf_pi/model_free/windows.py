"""A log as short windows, and those as sums from which any policy can be evaluated.

Near an equilibrium the platoon is linear, so a weighted sum of windows is a possible motion too.
Weights can be found that give any integrals of x, u and w. That is what lets a log made under one
controller speak for another (for LQR, see Lopez and Müller, arXiv 2303.17819).
"""

from dataclasses import dataclass

import numpy as np

from mixed_traffic_env import InputError
from mixed_traffic_env.recordings import PlatoonLog
from mixed_traffic_env.support.numerics import Array

BLOCKS = 20
_WINDOW = 1.0  # s
_LONGEST_STEP = 0.51  # s
_EARLIER = 2  # Windows whose states serve as instruments.
_WINDOWS_PER_UNKNOWN = 5
_SMALLEST_MOTION = 0.01  # RMS in m/s or m/s^2
_OWN_SHARE = 0.05  # of an input's RMS, which the other signals must not explain.


@dataclass(frozen=True)
class Evidence:
    """For each of `BLOCKS` stretches of a log, the products of its windows with instruments.

    The instruments are a window's inputs, and the states of earlier windows. Neither knows the
    noise within the window, which would bias plain least squares.
    """

    products: Array  # (blocks, instruments, instruments + signals + states)
    states: int
    cavs: tuple[int, ...]
    seconds: float

    def responses(self, weights: Array | None = None) -> tuple[Array, Array, Array]:
        """Combine the stretches, each `weights` times, by two-stage least squares.

        Each column of the three matrices is the change of x over a weighted sum of windows, in
        which one entry of the integrals of x, u or w is 1 and all others are 0.

        Nothing is assumed of a human but that cars behind have no effect. Without that, sensor
        noise shows up as unstable feedback from the back of the platoon to its front.
        """
        total = np.tensordot(np.ones(BLOCKS) if weights is None else weights, self.products, 1)
        count, n = len(total), self.states
        gram, signals, changes = total[:, :count], total[:, count:-n], total[:, -n:]
        values, vectors = np.linalg.eigh(gram)
        kept = values > 1e-12 * values[-1]
        whiten = (vectors[:, kept] / np.sqrt(values[kept])).T
        signals, changes = whiten @ signals, whiten @ changes
        unit = _kinematics(n, self.cavs)
        car_of_signal = np.r_[np.arange(n) // 2 + 1, self.cavs, 0, 0]
        for human in sorted(set(range(1, n // 2 + 1)) - set(self.cavs)):
            row, ahead = 2 * human - 1, car_of_signal <= human
            unit[row, ahead] = np.linalg.lstsq(signals[:, ahead], changes[:, row], rcond=None)[0]
        return unit[:, :n], unit[:, n:-2], unit[:, -2:-1]


def _kinematics(n: int, cavs: tuple[int, ...]) -> Array:
    """Return what needs no data: how the gaps follow the speeds, and a CAV's speed its input."""
    unit = np.zeros((n, n + len(cavs) + 2))
    gaps = np.arange(0, n, 2)
    unit[gaps, gaps + 1] = -1
    unit[gaps, np.r_[-2, gaps[1:] - 1]] = 1
    unit[2 * np.array(cavs) - 1, n + np.arange(len(cavs))] = 1
    return unit


def gather(log: PlatoonLog, cavs: tuple[int, ...]) -> Evidence:
    """Reduce a log to evidence, or refuse one that excites too little.

    The signals are x, u, w and a constant, which takes up the unknown equilibrium.
    """
    n = 2 * log.gap.shape[1]
    steps = np.diff(log.time)
    length = max(1, round(_WINDOW / np.median(steps)))
    signals, changes = _windows(log, cavs, length)
    start = _EARLIER * length + 1  # One sample apart, so that no measurement is in both.
    rows = np.arange(start, len(signals), max(1, length // 10))
    earlier = [signals[rows - 1 - back * length, :-1] for back in range(1, _EARLIER + 1)]
    table = np.hstack([signals[rows, n:], *earlier, signals[rows], changes[rows]])
    table = table[~np.isnan(table).any(axis=1)]
    seconds = len(table) * max(1, length // 10) * float(np.median(steps))
    width = signals.shape[1]
    if seconds < (needed := _WINDOWS_PER_UNKNOWN * _WINDOW * width):
        raise InputError(
            f"{log.name} has {seconds:.0f} s of complete rows at most {_LONGEST_STEP:.1f} s apart, "
            f"and this platoon needs {needed:.0f} s or more; give a longer or denser log"
        )
    _check_excitation(log, cavs, table[:, -n - width : -n])
    _check_inputs(log, cavs, table[:, : len(cavs)], table[:, -n:])
    products = [part[:, : -n - width].T @ part for part in np.array_split(table, BLOCKS)]
    return Evidence(np.array(products), n, cavs, seconds)


def _windows(log: PlatoonLog, cavs: tuple[int, ...], length: int) -> tuple[Array, Array]:
    """Return the integrals of the signals, and the change of x, over every `length` steps."""
    x = np.stack([log.gap, log.speed[:, 1:]], axis=2).reshape(len(log.time), -1)
    x, w = x - np.nanmean(x, axis=0), log.speed[:, :1] - np.nanmean(log.speed[:, 0])
    held = log.acceleration[:-1, np.array(cavs) - 1]
    steps = np.diff(log.time)[:, None]
    means = np.hstack([(x[1:] + x[:-1]) / 2, held, (w[1:] + w[:-1]) / 2, np.ones_like(steps)])
    broken = np.isnan(means).any(axis=1, keepdims=True) | (steps > _LONGEST_STEP)
    pieces = np.hstack([np.where(broken, 0, means * steps), broken])
    running = np.vstack([np.zeros(pieces.shape[1]), np.cumsum(pieces, axis=0)])
    sums = running[length:] - running[:-length]
    return np.where(sums[:, -1:] > 0, np.nan, sums[:, :-1]), x[length:] - x[:-length]


def _check_excitation(log: PlatoonLog, cavs: tuple[int, ...], signals: Array) -> None:
    """Refuse inputs that are still, or that the other signals explain."""
    probe = "add a probing signal of about 0.5 m/s^2 to its command, as `hinf-pi log` does"
    inputs = [
        (place, f"the acceleration of car {log.front + cav}", probe)
        for place, cav in enumerate(cavs, -2 - len(cavs))
    ]
    head = (-2, "the head's speed", "let it vary by about 1 m/s, with periods of 5 to 100 s")
    sizes = signals.std(axis=0)
    for place, name, remedy in (head, *inputs):
        if sizes[place] < _SMALLEST_MOTION * _WINDOW:
            raise too_little(log, f"{name} hardly changes", remedy)
    triangle = np.asarray(np.linalg.qr(signals, mode="r"))
    for place, name, remedy in (*inputs, head):
        others, own = np.delete(triangle, place, axis=1), triangle[:, place]
        unexplained = own - others @ np.linalg.lstsq(others, own, rcond=None)[0]
        if np.linalg.norm(unexplained) < _OWN_SHARE * sizes[place] * np.sqrt(len(signals)):
            cause = f"{name} only mirrors the other signals, so its own effect cannot be told apart"
            raise too_little(log, cause, remedy)


def _check_inputs(log: PlatoonLog, cavs: tuple[int, ...], inputs: Array, changes: Array) -> None:
    """Refuse an acceleration that is not the one that moved its car."""
    for cav, logged in zip(cavs, inputs.T, strict=True):
        ratio = logged @ changes[:, 2 * cav - 1] / (logged @ logged)
        if not 0.67 < ratio < 1.5:
            raise InputError(
                f"{log.name}: the speed of car {log.front + cav} changes {ratio:.2g} times as fast "
                "as its acceleration says; log the applied one in m/s^2, with less noise in speeds"
            )


def too_little(log: PlatoonLog, cause: str, remedy: str) -> InputError:
    """Return the refusal of a log that does not determine a controller."""
    return InputError(f"{log.name} excites the platoon too little: {cause}; {remedy}")
