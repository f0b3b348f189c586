import numpy as np
import pytest

from hinf_pi.models.ovm import error_slopes, fit
from hinf_pi.models.traffic import Ovm
from hinf_pi.sos.proof.roads import PAPER_QUINTIC


def driver(s_st, s_go):
    return Ovm(alpha=(1, 1), beta=(1, 1), s_st=(s_st, s_st), s_go=(s_go, s_go), v_max=(30, 30))


def sampled_errors(speed, s_st, s_go, radius, c):
    gap = s_st + (s_go - s_st) / np.pi * np.arccos(1 - 2 * speed / 30)
    s = np.linspace(-radius, radius, 20_000)
    share = np.clip((gap + s - s_st) / (s_go - s_st), 0, 1)
    desired = 15 * (1 - np.cos(np.pi * share))
    return (desired - speed) / s - np.polynomial.polynomial.polyval(s, c)


@pytest.mark.parametrize("seed", range(8))
def test_error_bound_holds_and_is_tight_with_saturation_too(seed):
    speed, s_st, s_go, radius = np.random.default_rng(seed).uniform([1, 2, 25, 1], [29, 8, 45, 25])
    c = fit(driver(s_st, s_go), speed, radius, 5)
    low, high = error_slopes(driver(s_st, s_go), speed, radius, c)
    errors = sampled_errors(speed, s_st, s_go, radius, c)
    assert 0 < errors.min() - low < 5e-3 and 0 < high - errors.max() < 5e-3


def test_the_papers_quintic_is_too_steep_by_five_percent():
    paper = driver(5, 35), 15.0, 4.0
    low, _ = error_slopes(*paper, PAPER_QUINTIC)
    assert low == pytest.approx(np.pi / 2 - 1.653612, abs=1e-4)
    assert np.abs(error_slopes(*paper, fit(*paper, 5))).max() < 1e-4
