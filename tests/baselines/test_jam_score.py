"""The jam task's charges and its count of breaches, for steps that are written by hand."""

import numpy as np
import pytest

from baselines.jam_task.score import Score
from mixed_traffic_env import make_config
from mixed_traffic_env.energy import suv
from mixed_traffic_env.engine.layout import CARS, COLLISION

ROAD, STEPS = make_config("i24-measured", n_vehicles=1, cavs=[1]), 50


def step(gap=30, acceleration=0.0, collision=0):
    out = np.zeros((CARS + 3, 1))
    out[CARS:, 0], out[COLLISION] = (gap, 20, acceleration), collision
    return out


def paid(*steps):
    """The rewards and breaches of the steps after the first. Humans drive alike, so none saves."""
    score = Score(ROAD, 1)
    score.restart(np.array([0]), steps[0], np.array([STEPS]))
    return np.array([score.pay(one, one) for one in steps[1:]])[:, :, 0, 0].T


def test_each_kind_of_breach_counts_once():
    accelerations = [-0.19, 0.02, -1.9, -2.05, -1.95, -2.3]
    rewards, breaches = paid(step(), *(step(acceleration=one) for one in accelerations))
    assert breaches.tolist() == [0, 1, 1, 1, 0, 2] and rewards == pytest.approx(0)
    assert paid(step(), step(17.1), step(16.9), step(61, -3))[1].tolist() == [0, 1, 3]


def test_an_episode_past_the_cap_costs_10_to_100_points_and_a_collision_200():
    rewards, _ = paid(step(), step(60), step(60.001), step(68), step(200), step(collision=1))
    assert rewards == pytest.approx([0, -10 / STEPS, -50 / STEPS, -100 / STEPS, -200], abs=1e-3)


def test_a_gap_may_stay_as_long_as_it_starts_until_it_has_come_within_the_cap():
    assert paid(*map(step, [80, 79, 81, 70, 59, 70]))[1].tolist() == [0, 1, 0, 0, 1]


def test_a_step_is_paid_as_a_share_of_the_fuel_of_an_episode_that_then_cruises():
    score, cruise = Score(ROAD, 1), 0.1 * (STEPS - 1) * suv.rate(10.0, 0.0)
    score.restart(np.array([0]), step(), np.array([STEPS]))
    humans = step(acceleration=1.0)
    humans[CARS + 1] = 20.05  # so both cover 2 m
    ours, theirs = (cruise + 0.1 * suv.rate(20.0, acceleration) for acceleration in (0.0, 1.0))
    assert score.pay(step(), humans)[0].item() == pytest.approx(100 * (theirs / ours - 1))
