import numpy as np
import pytest

from hinf_pi.sos.proof.curve import PAPER_CURVE, PAPER_QUINTIC, Curve, error_slopes, fit


def sampled_errors(curve, radius, c):
    length = curve.s_go - curve.s_st
    gap = curve.s_st + length / np.pi * np.arccos(1 - 2 * curve.speed / curve.v_max)
    s = np.linspace(-radius, radius, 20_000)
    share = np.clip((gap + s - curve.s_st) / length, 0, 1)
    desired = curve.v_max / 2 * (1 - np.cos(np.pi * share))
    return (desired - curve.speed) / s - np.polynomial.polynomial.polyval(s, c)


@pytest.mark.parametrize("seed", range(8))
def test_error_bound_holds_and_is_tight_with_saturation_too(seed):
    rng = np.random.default_rng(seed)
    curve = Curve(rng.uniform(1, 29), rng.uniform(2, 8), rng.uniform(25, 45), 30.0)
    radius = rng.uniform(1, 25)
    c = fit(curve, radius, 5)
    (low, high), errors = error_slopes(curve, radius, c), sampled_errors(curve, radius, c)
    assert 0 < errors.min() - low < 5e-3 and 0 < high - errors.max() < 5e-3


def test_the_papers_quintic_is_too_steep_by_five_percent():
    low, _ = error_slopes(PAPER_CURVE, 4.0, PAPER_QUINTIC)
    assert low == pytest.approx(np.pi / 2 - 1.653612, abs=1e-4)
    assert np.abs(error_slopes(PAPER_CURVE, 4.0, fit(PAPER_CURVE, 4.0, 5))).max() < 1e-4
