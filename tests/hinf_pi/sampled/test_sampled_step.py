"""The sampled model against the env's own steps, and the IDM's factors against its own law."""

import numpy as np
import pytest
from scipy import optimize

from hinf_pi.models import idm as bounds
from hinf_pi.models.plant import build_plant
from hinf_pi.models.traffic import Idm
from hinf_pi.sampled.model import SampledTraffic, stage_maps
from mixed_traffic_env import make_config, rollout
from mixed_traffic_env.road.drivers import idm, idm_gap, ovm

CAR = {"actuator_lag": 0.3, "message_delay": 0.2}
RING = {"road": "ring", "n_vehicles": 4}


class Feedback:
    """u = -Kx, which answers the late readings that the env gives it."""

    def __init__(self, K):
        self.K = K

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return -observation[:, :-2].astype(float) @ self.K.T / 5, None


@pytest.mark.parametrize(
    "fields",
    [
        {},
        CAR,
        {"reaction_delay": 0.1, "cavs": [2]},
        CAR | {"reaction_delay": 0.4, "n_vehicles": 4, "cavs": [2, 4]},
        CAR | {"reaction_delay": 0.3, "integrator": "euler"},
        CAR | {"driver": "idm", "dt": 0.2},
        CAR | RING,
        RING | {"reaction_delay": 0.3},
    ],
)
def test_small_waves_follow_the_linear_step(fields):
    wave = {"amplitude": 1e-4, "period": 3.0}
    config = make_config(head="sine", head_options=wave, duration=8, **fields)
    model = SampledTraffic.of(config)
    K = np.kron(np.eye(config.n_vehicles)[np.array(config.cavs) - 1], [-0.2, 0.6])
    (episode,) = rollout(config, Feedback(K), [0])
    step, lift = model.step(0.0), build_plant(model, 0.0).lift
    head = episode.head_velocity
    bends = 1.5 * (np.diff(episode.head_position) / config.dt - (head[1:] + head[:-1]) / 2)

    y, states, costs = np.zeros(model.n_states), [], []
    for w, bend in zip(episode.disturbance[1:], bends, strict=True):
        p = np.zeros(len(step.C))
        p[: int(step.has_bend)] = bend
        z = np.r_[y, -K @ (step.readings @ y)[:-1], w, p]
        y, output = step.following @ z, step.outputs @ z
        states.append(lift @ y[: lift.shape[1]])
        costs.append(output @ step.weights @ output)
    assert np.array(states) == pytest.approx(episode.state[1:], abs=2e-8)
    assert config.dt * np.array(costs) == pytest.approx(-episode.reward[1:], rel=1e-3, abs=1e-15)


def test_the_exact_step_rounds_to_the_float_one():
    model = SampledTraffic.of(make_config(reaction_delay=0.2, driver="idm", **CAR), robust=True)
    exact, rounded = model.step(2.0, exact=True), model.step(2.0)
    for name in ("following", "C", "outputs", "weights"):
        assert getattr(exact, name).astype(float) == pytest.approx(getattr(rounded, name))


def rk4_stages(law, x, front, u, w, bend, gap, dt=0.1, speed=15.0):
    """The stages of a CAV and one human, and the next x, written out plainly."""
    stages, slopes, slope = [], [], np.zeros(4)
    for time in (0, 0.5, 0.5, 1):
        stage = x + dt * time * slope
        head = (1 - time) * front + time * w + (bend if time == 0.5 else 0)
        human = law(gap + stage[2], speed + stage[3], speed + stage[1])
        slope = np.array([head - stage[1], u, stage[1] - stage[3], human])
        stages, slopes = [*stages, stage], [*slopes, slope]
    return np.array(stages), x + dt * np.array([1, 2, 2, 1]) @ slopes / 6


@pytest.mark.parametrize(("name", "law", "radius"), [("ovm", ovm, 12.0), ("idm", idm, 5.0)])
def test_large_steps_of_the_true_drivers_are_among_the_models(name, law, radius):
    config = make_config(n_vehicles=2, driver=name)
    model, rng, kept = SampledTraffic.of(config), np.random.default_rng(0), 0
    step, (direct, through, C) = model.step(radius), stage_maps(model, radius)
    for _ in range(150):
        s1, s2, v2, closing, front, u, w = rng.uniform(-1.1, 1.1, 7)
        x = radius * np.array([s1, 0.75 * v2 + 0.4 * closing, s2, 0.75 * v2])
        known = np.r_[x, front, u, w, 0.05 * (w - front)]
        stages, after = rk4_stages(law, x, *known[4:], config.equilibrium_gaps()[1])
        if (abs(direct @ known) + through @ abs(C @ known) > 1).any():
            continue
        kept += 1
        assert abs(stages[:, 2]).max() <= radius
        if name == "idm":
            assert abs(stages[:, 3]).max() <= 0.75 * radius
            assert abs(stages[:, 1] - stages[:, 3]).max() <= 0.4 * radius

        def miss(shares, known=known, after=after):
            z = np.r_[known, np.zeros(len(shares))]
            for row, share in enumerate(shares, 1):
                z[step.p.start + row] = share * step.C[row] @ z
            return 1e3 * ((step.following @ z)[:4] - after)

        start = np.zeros(len(step.C) - 1)
        if kept <= 12:
            assert abs(optimize.least_squares(miss, start, bounds=(-1, 1)).fun).max() < 1e-3
    assert 40 < kept < 140


@pytest.mark.parametrize(
    ("radius", "box"),
    [
        (4.0, {}),
        (12.0, {"T": (0.8, 0.8)}),  # where the wanted gap stops at s0
        (3.0, {"v0": (25, 40), "T": (0.8, 1.6), "a": (0.7, 2), "b": (1, 3), "s0": (1, 4)}),
    ],
)
def test_the_idm_lies_between_its_factors(radius, box):
    box = {"v0": (30, 30), "T": (1, 1), "a": (1, 1), "b": (1.5, 1.5), "s0": (2, 2)} | box
    driver, rng = Idm(**box), np.random.default_rng(1)
    g, t, h, f = bounds.factors(driver, 15.0, radius)
    seen = []
    for _ in range(1500):
        values = [rng.choice([*ends, rng.uniform(*ends)]) for ends in box.values()]
        v0, T, a, b, s0 = values
        s, v, c = radius * rng.uniform(-1.5, 1.5, 3).clip(-1, 1) * [1, 0.75, 0.4]
        gap, ratio = idm_gap(15.0, *values) + s, np.sqrt(1 - (15 / v0) ** 4)
        own_h = (15 + v) * min(1 / (2 * np.sqrt(a * b)), T / c if c > 0 else np.inf) / ratio
        wanted = s0 + (15 + v) * T - own_h * ratio * c
        own = [a * ratio * (ratio + wanted / gap) / gap, T / ratio, own_h]
        own.append(a * (30 + v) * ((15 + v) ** 2 + 225) / v0**4)
        linear = own[0] * (s - own[1] * v + own[2] * c) - own[3] * v
        assert linear == pytest.approx(idm(gap, 15 + v, 15 + v + c, *values), abs=1e-9)
        seen.append(own)
    low, high = np.transpose([g, t, h, f])
    assert (low - 1e-12 <= np.min(seen, axis=0)).all()
    assert (np.max(seen, axis=0) <= high + 1e-12).all()
    if box["v0"] == (30, 30):  # one driver reaches the corners
        assert np.max(seen, axis=0) == pytest.approx(high)
