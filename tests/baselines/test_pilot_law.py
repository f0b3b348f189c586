"""Each part of the pilot's law, against SciPy or a case that is worked by hand."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from baselines.pilot import law
from baselines.pilot.weights import gains_at, pilot_law, weight_count
from mixed_traffic_env import make_config

WEIGHTS = np.random.default_rng(0).normal(0, 0.3, weight_count(True))
C = pilot_law(WEIGHTS, make_config("i24-measured"), 60, True).constants
SILENT = np.full(4, math.nan)


def lagged(values, seconds):
    """A first-order lag by implicit Euler steps of 0.1 s, from the first value."""
    share = 0.1 / (0.1 + seconds)
    return values[0] + lfilter([share], [1, share - 1], values - values[0])


def observed(readings, messages):
    memory, rows = np.zeros(law.MEMORY_SIZE), []
    for reading, message in zip(readings, messages, strict=True):
        law.observe(C, memory, *reading, message)
        rows.append(memory.copy())
    return np.array(rows).T


def test_the_inputs_are_scaled_differences_from_running_means():
    time = np.arange(600) / 10
    ahead, heard = 12 + 5 * np.sin(time / 6), 12 + 2 * np.sin(time / 6 + 0.3)
    rows = observed([(30, 11, one) for one in ahead], np.outer(heard, np.ones(4)))
    x, trust = rows[law.X : law.Z], np.minimum((time + 0.1) / 6, 1)
    curve = 5 + 11 * C.headway + C.bulge * 11 / (11 + C.bend)
    assert x[law.GAP_ERROR] == pytest.approx((30 - curve) / 12)
    assert x[law.OPENING] == pytest.approx((ahead - 11) / 2) and rows[law.Z] == pytest.approx(-0.4)
    trends = [
        (ahead - lagged(ahead, t)) / size for t, size in [(0.8, 0.8), (4, 2), (15, 4), (60, 5)]
    ]
    assert x[law.TRENDS : law.RADAR_DEVIATIONS] == pytest.approx(np.array(trends))
    assert rows[law.ACCELERATION_AHEAD, 100:] == pytest.approx(
        5 / 6 * np.cos(time / 6 - 0.14)[100:], abs=0.02
    )
    of_a_channel = trust * [(heard - ahead) / 5, (heard - lagged(heard, 12)) / 3]
    assert x[law.RADAR_DEVIATIONS :] == pytest.approx(np.tile(of_a_channel, (4, 1)))
    assert rows[law.Z + 1 : law.HIDDEN] == pytest.approx(np.tile(trust, (4, 1)))
    quick = lagged(trends[1] ** 2, 60)
    assert x[law.ROUGHNESS] == pytest.approx(2 * quick / (quick + 0.5))
    size = np.maximum(abs(trends[3]), 2 * (abs(of_a_channel[0]) - 2.2 / 5))
    excess = np.maximum(lagged(size**2, 60) - 0.025, 0)
    assert x[law.WAVES] == pytest.approx(excess / (excess + 0.012)) and x[law.WAVES, -1] > 0.9


@pytest.mark.parametrize(
    ("jump", "forgets"), [(2.9, False), (-2.9, False), (3.1, True), (-3.1, True)]
)
def test_the_means_start_again_behind_another_car(jump, forgets):
    rows = observed([(70, 20, 15), (69.5 + jump, 20, 12)], [SILENT] * 2)
    assert (rows[law.X + law.TRENDS, 1] == 0) == forgets
    assert rows[law.X + law.GAP_ERROR, 0] == rows[law.X + law.GAP_ERROR, 1]  # both are past the cap


def test_the_scalar_network_is_the_one_of_matrices_that_is_trained():
    memory = np.random.default_rng(1).normal(size=law.MEMORY_SIZE)
    x, z = memory[law.X : law.Z], memory[law.Z : law.HIDDEN]
    assert law.network(C, memory) == pytest.approx(x @ gains_at(C, x[:, None], z[:, None])[:, 0])


@pytest.mark.parametrize(
    ("w", "wanted", "lag"), [(0, 0.56, 0.08), (0.25, 0.32, 0.13), (1, -0.4, 0.28)]
)
def test_the_command_is_a_smoothed_blend_of_cruise_control_and_the_network(w, wanted, lag):
    memory = np.zeros(law.MEMORY_SIZE)
    memory[law.X + law.WAVES], memory[law.COMMAND] = w, 0.3
    command = law.act(C._replace(smoothing=0.2), memory, -0.4, 39, 20, 20.5)  # 5 m and 0.5 m/s over
    assert command == pytest.approx(0.3 + (wanted - 0.3) * 0.1 / (0.3 + lag))


@pytest.mark.parametrize(("gap", "ahead", "step"), [(50, 30, 0.24), (20, 0, -0.24)])
def test_no_command_has_more_than_the_stated_jerk(gap, ahead, step):
    assert law.act(C, np.zeros(law.MEMORY_SIZE), 0, gap, 20, ahead) == pytest.approx(step)


@pytest.mark.parametrize(
    ("seen", "least"),
    [
        ((30, 20, 20, 0), -2),  # far below the cap, only gentle braking
        ((56.5, 20, 20, 0.3), 0.3),  # at the margin, keep up with the car ahead
        ((52.5, 20, 21, 0), 0.95 - 0.175 * 4),
        ((69, 20, 20, 0), 0.95 * 9 / 5 + 0.175 * 3.5),  # 9 m past the cap count as 9 / 5 m/s
        ((5, 0, 1, 0), 0.2),
        ((12, 0.1, 0, 0), 0.1),
    ],
)
def test_the_floor(seen, least):
    assert law.floor(C, *seen) == pytest.approx(least)


@pytest.mark.parametrize(
    ("seen", "highest"),
    [
        ((23.9, 20, 20, 0), 0),  # the least steady gap
        ((24.9, 20, 19.9, 0.5), 0.3),
        ((18, 20, 20, 0), -1),
        ((116, 20, 0, 0), -1.1 * 2),  # a stop in 100 m
        ((66, 20, 10, 0), 4 * (1 - 1 / 1.1)),  # 10 m/s to lose in 50 m
        ((36, 20, 20, -5), -1.1 * 400 / (40 + 400 / 3.5)),  # both stop, and 3.5 m/s^2 is foreseen
    ],
)
def test_the_ceiling(seen, highest):
    assert law.ceiling(C._replace(max_accel=4), *seen) == pytest.approx(highest, abs=1e-9)
