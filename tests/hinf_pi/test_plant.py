"""The matrices and the sector bounds, against the env's own driver laws."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hinf_pi.models import ovm
from hinf_pi.models.linear import linear_model
from hinf_pi.models.plant import build_plant
from hinf_pi.models.traffic import Ovm, Traffic
from mixed_traffic_env import make_config


def secants(speed, radius, s_st, s_go, v_max):
    def desired(gap):
        return v_max / 2 * (1 - np.cos(np.pi * np.clip((gap - s_st) / (s_go - s_st), 0, 1)))

    rest = s_st + (s_go - s_st) / np.pi * np.arccos(1 - 2 * speed / v_max)
    moves = np.linspace(-radius, radius, 400)
    return (desired(rest + moves) - speed) / moves


def driver(s_st, s_go, v_max):
    return Ovm(alpha=(0.6, 0.6), beta=(0.9, 0.9), s_st=s_st, s_go=s_go, v_max=v_max)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.floats(0.5, 24), st.floats(0.05, 60), st.tuples(*[st.floats(0, 1)] * 3))
def test_the_sector_holds_every_driver_of_a_box_saturation_included(speed, radius, shares):
    box = (2.0, 8.0), (20.0, 60.0), (25.0, 40.0)
    low, high = ovm.sector(driver(*box), speed, radius)
    slopes = secants(
        speed, radius, *(a + (b - a) * t for (a, b), t in zip(box, shares, strict=True))
    )
    assert low - 1e-9 <= slopes.min() and slopes.max() <= high + 1e-9


@pytest.mark.parametrize(("speed", "radius"), [(15, 4), (15, 25), (8, 4), (26, 2)])
def test_the_sector_of_one_driver_is_tight(speed, radius):
    low, high = ovm.sector(driver((5, 5), (35, 35), (30, 30)), speed, radius)
    slopes = secants(speed, radius, 5, 35, 30)
    assert low == pytest.approx(slopes.min(), rel=1e-9)
    assert slopes.max() <= high <= 1.01 * slopes.max()


def true_flow(config, parameters, x, u, w):
    """x' by the env's law, for drivers with these parameters about their own gaps."""
    gaps = config.equilibrium_gaps(parameters=parameters) + x[0::2]
    speeds = config.equilibrium_speed + x[1::2]
    ring = config.road == "ring"
    ahead = np.append(speeds[-1] if ring else config.equilibrium_speed + w, speeds[:-1])
    rows = zip(gaps, speeds, ahead, *parameters.values(), strict=True)
    accelerations = np.array([config.driver_model.acceleration(*row) for row in rows])
    accelerations[config.is_cav] = u
    if ring:
        accelerations[config.disturbed_vehicle - 1] += w
    return np.column_stack([ahead - speeds, accelerations]).ravel()


@pytest.mark.parametrize(
    "config",
    [
        make_config("deep-lcc"),
        make_config(n_vehicles=4, cavs=[2], driver="idm"),
        make_config(road="ring", n_vehicles=6, cavs=[2, 5], speed=11),
        make_config("flow-ring"),
    ],
)
def test_the_linear_model_is_the_derivative_of_the_true_one(config):
    rng, model = np.random.default_rng(0), linear_model(config)
    x, u, w = (1e-5 * rng.normal(size=size) for size in (len(model.A), len(config.cavs), 1))
    expected = true_flow(config, config.parameters, model.lift @ x, u, w[0])
    assert model.lift @ (model.A @ x + model.B @ u + model.E @ w) == pytest.approx(
        expected, abs=1e-9
    )
    assert model.reduce @ model.lift @ x == pytest.approx(x)


def test_a_ring_loses_the_mode_that_no_control_moves():
    model = linear_model(make_config(road="ring", n_vehicles=5))
    assert model.A.shape == (9, 9)
    assert np.abs(model.lift[0::2].sum(axis=0)).max() == 0
    for pole in np.linalg.eigvals(model.A):
        assert np.linalg.matrix_rank(np.hstack([model.A - pole * np.eye(9), model.B])) == 9


def test_the_robust_plant_reaches_every_true_acceleration():
    config, rng = make_config(cavs=[2], speed=12), np.random.default_rng(1)
    plant = build_plant(Traffic.from_config(config, robust=True), 6.0)
    corners = np.array(np.meshgrid(*[[-1, 1]] * len(plant.C))).reshape(len(plant.C), -1).T
    for _ in range(60):
        drawn = {name: rng.choice(ends[0], 3) for name, ends in config.parameter_bounds.items()}
        x, w = rng.uniform(-6, 6, 6), rng.uniform(-6, 6, 1)
        reached = []
        for signs in corners:
            loop = np.eye(len(signs)) - signs[:, None] * plant.D[:, 1:]
            p = np.linalg.solve(loop, signs * (plant.C @ x + plant.D[:, :1] @ w))
            reached.append(plant.A @ x + plant.E @ w + plant.G @ p)
        flow = true_flow(config, config.parameters | drawn, x, 0.0, w[0])
        assert np.all(np.min(reached, axis=0) - 1e-9 <= flow)
        assert np.all(flow <= np.max(reached, axis=0) + 1e-9)


def test_the_exact_plant_is_the_float_one():
    traffic = Traffic.from_config(make_config(road="ring", n_vehicles=4), robust=True)
    rounded, exact = (build_plant(traffic, 3.0, tail=0.3, exact=flag) for flag in (False, True))
    for name in "ABEQRGCD":
        assert not any(isinstance(entry, float) for entry in getattr(exact, name).ravel())
        assert getattr(exact, name).astype(float) == pytest.approx(getattr(rounded, name))
