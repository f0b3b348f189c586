"""Metrics against closed forms."""

import math

import numpy as np
import pytest

from mixed_traffic_env import make_config, measure, rollout
from mixed_traffic_env.episodes.metrics import fuel_rate


class Feedback:
    def __init__(self, gap_gain, speed_gain, offset=0.0):
        self.gains, self.offset = np.array([[gap_gain], [speed_gain]]), offset

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return (obs[:, :2] @ self.gains + self.offset) / 5, None


def test_fuel_rate():
    # At 10 m/s the resistance is 0.441; accelerating at 1 m/s^2 adds 1.2 to it and 0.54 mL/s.
    expected = [0.444, 0.444 + 0.9 * 0.441, 0.444 + 0.9 * 1.641 + 0.54, 0.444]
    assert fuel_rate([0, 10, 10, 10], [0, 0, 1, -1]) == pytest.approx(expected)


def test_steady_flow_counts_from_the_first_cav_back():
    config = make_config(n_vehicles=5, cavs=[4], head="steady", duration=10, vehicle_length=5)
    metrics = measure(rollout(config, Feedback(0, 0), [0])[0])
    assert metrics["fuel_ml"] == pytest.approx(2 * 10 * (0.444 + 0.09 * 0.576 * 15))
    assert metrics["distance_m"] == pytest.approx(150)
    assert metrics["throughput_vph"] == pytest.approx(3600 * 15 / 25)
    assert math.isnan(metrics["attenuation"]) and metrics["min_ttc_s"] == math.inf


def test_time_to_collision():
    config = make_config(n_vehicles=1, head="steady", duration=2)
    metrics = measure(rollout(config, Feedback(0, 0, offset=1.0), [0])[0])
    assert (metrics["min_gap_m"], metrics["min_ttc_s"]) == pytest.approx((18, 9))


def test_attenuation_of_a_sine_is_the_frequency_response():
    s = 2j * np.pi / 20
    speed = 0.5 / (s**2 + s + 0.5)
    expected = np.linalg.norm([0.03 * (1 - speed) / s, 0.15 * speed, s * speed])
    config = make_config(n_vehicles=1, head="sine", ideal=True, dt=0.02, duration=400)
    (episode,) = rollout(config, Feedback(0.5, -1), [0])
    assert measure(episode)["attenuation"] == pytest.approx(expected, rel=0.005)
    assert -measure(episode)["return"] == pytest.approx(expected**2 * 25 / 2 * 400, rel=0.01)
