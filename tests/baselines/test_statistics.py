import numpy as np
import pytest
from scipy import stats

from baselines.contest.statistics import paired_difference, student_difference


def test_the_interval_is_students_on_many_normal_pairs():
    rng = np.random.default_rng(1)
    luck = rng.normal(0, 50, 400)  # shared by both, so pairing must cancel it
    first, second = luck + rng.normal(1, 2, 400), luck
    expected = stats.ttest_rel(first, second).confidence_interval()
    found = paired_difference(first[None], second[None])
    assert found.mean == pytest.approx(np.mean(first - second))
    assert (found.low, found.high) == pytest.approx(expected, abs=0.02)
    assert found.clear


def test_the_interval_holds_the_luck_of_training():
    episodes = np.random.default_rng(2).normal(size=200)
    seeds = np.array([-2.0, -1.0, 0.5, 1.5, 2.0])[:, None]
    found = paired_difference(episodes + seeds, episodes[None])
    assert found.mean == pytest.approx(0.2)
    assert found.high - found.low == pytest.approx(2 * 1.96 * seeds.std() / 5**0.5, rel=0.1)
    assert not found.clear


def test_about_95_of_100_intervals_hold_the_true_difference():
    rng = np.random.default_rng(3)
    intervals = [
        paired_difference(rng.normal(0.3, 1, (1, 32)), np.zeros((1, 32))) for _ in range(200)
    ]
    assert 0.89 <= np.mean([each.low < 0.3 < each.high for each in intervals]) <= 0.99


def test_one_episode_gives_no_interval():
    found = paired_difference(np.array([[3.0]]), np.array([[1.0]]))
    assert found.mean == 2
    assert np.isnan([found.low, found.high]).all()
    assert not found.clear


def test_few_pairs_get_students_interval_and_one_gets_none():
    first, second = np.random.default_rng(4).normal(size=(2, 3))
    expected = stats.ttest_rel(first, second).confidence_interval()
    assert student_difference(first, second)[1:] == pytest.approx(tuple(expected))
    assert not student_difference(first[:1], second[:1]).clear


@pytest.mark.parametrize(("shift", "clear"), [(-5, True), (0, False), (5, True)])
def test_a_loss_is_as_clear_as_a_lead(shift, clear):
    assert student_difference(np.array([-1.0, 0, 1]) + shift, np.zeros(3)).clear == clear
