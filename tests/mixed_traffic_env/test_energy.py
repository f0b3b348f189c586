"""The energy models against their published values, and the metrics built on them."""

import numpy as np
import pytest
from numba import njit

from mixed_traffic_env import Trace, make_config, measure, rollout
from mixed_traffic_env.energy import ENERGY_MODELS


def test_the_suv_gives_its_published_rates():
    speeds, accelerations = np.array([[15, 0], [15, 1], [25, -1], [5, -3], [0, -1], [0, 0]]).T
    expected = [0.67144, 2.85802, 0, 0.1637, 0.1637, 0.1637]
    assert ENERGY_MODELS["suv"].rate(speeds, accelerations) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("speed", "acceleration", "expected"),
    [(0.099, 0.009, 0.1637), (0.099, -0.009, 0.1637), (0.1, 0, 0.22711), (0, -0.01, 0.22324)],
)
def test_the_suv_idles_only_at_rest(speed, acceleration, expected):
    assert ENERGY_MODELS["suv"].rate(speed, acceleration) == pytest.approx(expected, abs=1e-5)


def test_the_electric_car_regains_most_of_its_kinetic_energy():
    speed = np.linspace(0.005, 9.995, 1000)  # to or from 10 m/s at 2 m/s^2, in steps of 5 ms
    up, down = (18 * ENERGY_MODELS["electric"].rate(speed, a).sum() for a in (2, -2))
    kinetic, losses = 0.5 * 1870 * 100, 179.523 * 25 + 0.54787 * 1250 + 500
    assert up == pytest.approx((kinetic + losses) / 0.98, rel=1e-4)
    assert down == pytest.approx((losses - kinetic) * 0.96, rel=1e-4)


@pytest.mark.parametrize("name", ENERGY_MODELS)
def test_a_model_compiles_for_scalars(name):
    rate = ENERGY_MODELS[name].rate
    points = np.random.default_rng(0).uniform([0, -4], [35, 2], (50, 2))
    assert list(map(njit(rate), *points.T)) == pytest.approx(rate(*points.T))


def test_energy_per_km_of_a_cruise():
    config = make_config(n_vehicles=40, head="steady", energy="suv")
    metrics = measure(rollout(config, None, [0])[0])
    assert metrics["energy_per_km"] == pytest.approx(0.67144 / 0.015, rel=1e-4)
    assert metrics["energy"] == pytest.approx(0.67144 * 60 * 40, rel=1e-4)
    assert metrics["fuel_ml"] == pytest.approx(metrics["energy"] / 0.745)


class Brakes:
    """Coasts for a step, and then brakes at 1 m/s^2."""

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return np.full((len(obs), 1), 0.0 if state is None else -0.2), 1


def test_the_ride_is_that_of_the_cavs():
    config = make_config(cavs=[2], head="steady", duration=1.1)
    metrics = measure(rollout(config, Brakes(), [0], start={"velocity": [15, 17, 20]})[0])
    t = np.arange(12) / 10
    assert metrics["cav_max_brake_mps2"] == pytest.approx(1)
    assert metrics["cav_rms_jerk_mps3"] == pytest.approx(np.sqrt(10**2 / 10))
    assert metrics["cav_min_ttc_s"] == pytest.approx(19.8 / 2) and metrics["min_ttc_s"] < 7
    gaps = 20 - 2 * t + np.maximum(t - 0.1, 0) ** 2 / 2
    assert metrics["cav_mean_gap_m"] == pytest.approx(gaps.mean())


def test_humans_are_measured_in_the_same_car():
    (episode,) = rollout(make_config(cavs=[2], head=Trace([0, 5, 20], [15, 5, 5])), None, [0])
    hardest = -episode.acceleration.min(axis=0)
    assert measure(episode)["cav_max_brake_mps2"] == hardest[1] != hardest[0]


@pytest.mark.parametrize("speeds", [(30, 0), (0, 30)])
def test_a_change_of_speed_is_no_use_of_electricity(speeds):
    config = make_config(n_vehicles=1, head=Trace([0, 50], speeds), energy="electric")
    (episode,) = rollout(config, None, [0])
    metrics, speed = measure(episode), episode.velocity[:, 0]
    kinetic = 1870 * (speed[-1] ** 2 - speed[0] ** 2) / 2 / 3600
    assert metrics["energy"] == pytest.approx(8.9 * metrics["fuel_ml"] - kinetic)
    resistance = np.trapezoid(179.523 * speed + 0.54787 * speed**3 + 100, dx=0.1) / 3600
    assert resistance < metrics["energy"] < 1.1 * resistance  # the rest is lost in the motor
