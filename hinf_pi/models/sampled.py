"""The linearised loop as the env runs it: commands held over dt, with its lag and delays.

A certificate is about continuous feedback. The learner uses this loop to keep to laws that also
work in steps. Its figures come from a frequency sweep, so they are measured and not proved.
"""

import math

import numpy as np
from scipy import linalg

from hinf_pi.maths.frequency import LinearLoop
from hinf_pi.models.linear import linear_model, peak
from hinf_pi.models.plant import Matrix, Plant
from hinf_pi.models.step import StepMaps, Timing, step_maps
from mixed_traffic_env import Config

# From the head's speed errors at a step's start, middle and end to [the first; w; the bend].
_FROM_SPEEDS = np.array([[1, 0, 0], [0, 0, 1], [-0.5, 1, -0.5]])


def sampled_gain(config: Config, K: Matrix) -> float:
    """Return the peak gain of u = -Kx on the env's linearised loop; infinity if it is unstable."""
    model = linear_model(config)
    return loop_gain(model, np.asarray(K, float) @ model.lift, Timing.of(config))


def loop_gain(model: Plant, K: Matrix, timing: Timing) -> float:
    """Return the largest ratio of sampled |z| to |w| for a sine; K acts on the model's own x."""
    dt = timing.dt
    loop = LinearLoop(_closed(model, K, timing), dt, inputs=1 + timing.has_bend)
    if not loop.stable:
        return math.inf

    def gain(frequency: float) -> float:
        speeds = np.exp(1j * frequency * np.array([-dt, -dt / 2, 0]))
        inputs = _FROM_SPEEDS[1 : 2 + timing.has_bend] @ speeds
        return float(np.linalg.norm(loop.response(frequency) @ inputs))

    resonances = np.abs(np.angle(loop.poles[np.abs(loop.poles) > 0.5])) / dt
    return peak(gain, np.append(np.geomspace(5e-3, math.pi / dt, 60), resonances))


def held_gramian(model: Plant, K: Matrix, dt: float) -> Matrix | None:
    """Return Y with x'Y^-1 x <= the integral of w^2, for u held over `dt`; None if unstable."""
    following = _closed(model, K, Timing(dt)).following[: len(model.A)]
    transition, pushes = following[:, :-3], following[:, -3:] @ _FROM_SPEEDS
    if np.abs(np.linalg.eigvals(transition)).max() >= 1:
        return None
    simpson = dt * np.array([1, 4, 1]) / 6
    noise = pushes / simpson @ pushes.T
    return np.asarray(linalg.solve_discrete_lyapunov(transition, noise, method="bilinear"))


def _closed(model: Plant, K: Matrix, timing: Timing) -> StepMaps:
    step = step_maps(model.middle(), timing)
    return step.under(K @ np.eye(K.shape[1], len(step.following)))
