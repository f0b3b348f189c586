import json

import numpy as np
import pytest

from hinf_pi.maths.exact import rational
from hinf_pi.maths.polynomial import Polynomial
from mixed_traffic_env.errors import InputError

X, Y = (Polynomial.variable(2, i) for i in range(2))
P = (X - 2.0 * Y) ** 3 + 0.5 * X * Y - 4


def test_evaluates_batches_like_the_formula():
    points = np.random.default_rng(0).normal(size=(4, 5, 2))
    x, y = points[..., 0], points[..., 1]
    assert P(points) == pytest.approx((x - 2 * y) ** 3 + 0.5 * x * y - 4)
    assert P.derivative(1)(points) == pytest.approx(-6 * (x - 2 * y) ** 2 + 0.5 * x)
    assert (P - P)(points) == pytest.approx(np.zeros((4, 5)))


def test_survives_json():
    assert Polynomial.from_data(2, json.loads(json.dumps(P.to_data()))) == P


@pytest.mark.parametrize(
    "data",
    [3, [[[1], 1.0]], [[[1, -1], 1.0]], [[[1, 0], "1"]], [[[1, 0], np.nan]], [[[1, 0], 1]] * 2],
)
def test_refuses_malformed_data(data):
    with pytest.raises(InputError):
        Polynomial.from_data(2, data)


def test_a_float_cannot_enter_exact_arithmetic():
    with pytest.raises(TypeError):
        P.map(rational) * 0.1
