"""The guard's claim, against the engine: whoever drives, the sums of `attenuation` keep gamma."""

import numpy as np
import pytest

import hinf_pi
from hinf_pi.guarding.model import places_of_state
from mixed_traffic_env import Trace, make_config, measure, rollout

MILD = {"head_options": {"amplitude": 1.5}, "duration": 40}
ROADS = {
    "default": {},
    "ideal": {"ideal": True},
    "euler": {"integrator": "euler"},
    "long steps": {"dt": 0.4},
    "two CAVs behind a human": {"n_vehicles": 4, "cavs": (2, 4)},
    "motorway": {"speed": 26},
    "robust": {"random_drivers": True},
    "ring": {"road": "ring", "n_vehicles": 5},
    "robust ring": {"road": "ring", "n_vehicles": 4, "cavs": (1, 3), "random_drivers": True},
}


class Inner:
    """A controller from a function of (observations, step, generator); it keeps the budgets."""

    def __init__(self, law, config):
        self.law, self.inputs, self.rng = law, len(config.cavs), np.random.default_rng(0)
        self.gauges = []

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.gauges.append(observation[:, -1].astype(float))
        action = self.law(observation, state or 0, self.rng)
        return np.broadcast_to(action, (len(observation), self.inputs)), (state or 0) + 1


def vandal(observation, step, rng):
    observation[:] = 1e3  # a guard that shared this array would be paid for it
    return -1e30


LAWS = {
    "random": lambda seen, step, rng: rng.uniform(-1, 1, (len(seen), 1)),
    "full throttle": lambda seen, step, rng: 1.0,
    "amplifier": lambda seen, step, rng: np.sign(seen[:, 1:2]),
    "saves, then spends": lambda seen, step, rng: (
        0.03 * seen[:, :1] - 0.15 * seen[:, 1:2] if step % 150 < 120 else (-1.0) ** (step // 150)
    ),
    "vandal": vandal,
}


def guarded(law, config, **settings):
    robust = config.random_drivers
    return hinf_pi.guard(Inner(law, config), config, robust=robust, sees_budget=True, **settings)


def sums(episode, claim):
    """Return the running cost, the running energy and V, from the true states alone."""
    config, x = episode.config, episode.state
    weights = np.tile([config.theta_s, config.theta_v], config.n_vehicles)
    u = episode.acceleration[:, config.is_cav]
    cost = np.sum((weights * x) ** 2, axis=1) + config.theta_u**2 * np.sum(u**2, axis=1)
    front = episode.head_velocity - episode.equilibrium_speed
    value = claim.value(np.column_stack([x, front, episode.equilibrium_speed]))
    running = [np.append(0, config.dt * np.cumsum(a[1:])) for a in (cost, episode.disturbance**2)]
    return *running, value


@pytest.mark.parametrize("road", ROADS)
@pytest.mark.parametrize("law", LAWS)
def test_no_controller_passes_gamma_at_any_time(road, law):
    config = make_config(**ROADS[road], **MILD)
    safe = guarded(LAWS[law], config)
    episodes = rollout(config, safe, range(4))
    assert safe.caveats(config) == ()
    assert sum(safe.coverage(episode) == 1 for episode in episodes) >= 3
    for episode in episodes:
        end = safe.claim.steps_covered(episode) + 1
        cost, energy, value = (part[1:end] for part in sums(episode, safe.claim))
        share = (cost + value) / (safe.gamma**2 * energy)
        assert share.max() <= 1
        if law == "full throttle" and config.road == "platoon":  # it leaves nothing unspent
            assert share.max() > 0.95
        if safe.coverage(episode) == 1:
            assert measure(episode)["attenuation"] <= safe.gamma


@pytest.mark.parametrize("seed", range(12))
def test_the_claim_holds_on_random_roads(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 7))
    config = make_config(
        road=["platoon", "ring"][seed % 3 == 0],
        integrator=["rk4", "euler"][seed % 2],
        random_drivers=seed % 4 == 1,
        n_vehicles=n,
        cavs=sorted((1 + rng.choice(n, rng.integers(1, n), replace=False)).tolist()),
        dt=rng.choice([0.05, 0.1, 0.2]),
        speed=rng.uniform(8, 24),
        **dict(zip(("theta_s", "theta_v", "theta_u"), 10 ** rng.uniform(-1.5, 0, 3), strict=True)),
        driver_params={name: rng.uniform(0.4, 1, n).tolist() for name in ("alpha", "beta")},
        head_options={"amplitude": 10 ** rng.uniform(-3, 0)},
        duration=20,
        ideal=True,
    )
    for law in ("random", "amplifier", "full throttle"):
        safe = guarded(LAWS[law], config)
        (episode,) = rollout(config, safe, [seed])
        cost, energy, value = sums(episode, safe.claim)
        assert safe.coverage(episode) == 1
        assert 0.5 < np.max((cost + value)[1:] / (safe.gamma**2 * energy[1:])) <= 1


@pytest.mark.parametrize("road", ["default", "ring", "robust ring"])
def test_the_budget_that_is_kept_is_below_the_true_one(road):
    config = make_config(**ROADS[road], **MILD)
    safe = guarded(LAWS["saves, then spends"], config)
    (episode,) = rollout(config, safe, [0])
    cost, energy, value = sums(episode, safe.claim)
    true = (safe.proof.level**2 * energy - cost - value)[:-1]
    kept = safe.claim.cap * np.ravel(safe.controller.gauges) ** 2
    assert np.all(kept <= np.maximum(true, 0) * (1 + 1e-6))  # the gauge is a float32
    least = 0.5 if config.road == "ring" else 0.999  # a ring's w is inferred
    assert kept[10] > least * true[10] > 0


@pytest.mark.parametrize("road", ["default", "euler", "two CAVs behind a human", "ring"])
def test_the_step_is_the_engines(road):
    config = make_config(
        **ROADS[road], head="sine", head_options={"amplitude": 1e-3, "period": 1.3}
    )
    safe = guarded(LAWS["random"], config.replace(duration=5))
    (episode,) = rollout(safe.config, safe, [0])
    step = safe.model.step(0.0)  # the tangent, which holds for such small waves
    front = episode.head_velocity - episode.equilibrium_speed
    y = np.column_stack([episode.state, front])[:, places_of_state(step)]
    sine = 1e-3 * np.sin(2 * np.pi / 1.3 * (episode.time[1:] - config.dt / 2))
    bends = sine - (front[1:] + front[:-1]) / 2
    z = np.column_stack(
        [y[:-1], episode.acceleration[1:, config.is_cav], episode.disturbance[1:], bends]
    )
    assert z[:, : step.C.shape[1]] @ step.following.T == pytest.approx(y[1:], abs=1e-11)


@pytest.mark.parametrize("amplitude", [1e-5, 1e-2, 2.0])
def test_rough_heads_near_the_optimum(amplitude):
    config, time = make_config(ideal=True), np.arange(301) * 0.1
    rng = np.random.default_rng(1)
    signals = [rng.uniform(-1, 1, 301), (-1.0) ** np.arange(301), np.expm1(time / 4) / 1808]
    heads = [Trace(time, 15 + amplitude * np.append(0, w[1:])) for w in signals]
    safe = guarded(LAWS["amplifier"], config, gamma=0.288)
    for episode in rollout(config, safe, range(3), heads):
        cost, energy, value = sums(episode, safe.claim)
        assert safe.coverage(episode) == 1
        assert np.all(cost + value <= safe.gamma**2 * energy + 1e-20)


def test_a_head_that_moves_only_between_the_samples_is_not_covered():
    config, time = make_config(), np.arange(401) * 0.05
    head = Trace(time, 15 + np.append(0, np.where(np.arange(1, 401) % 2, 1.0, 0.01)))
    safe = guarded(LAWS["random"], config)
    (episode,) = rollout(config, safe, [0], [head])
    assert not episode.limited.any()
    assert measure(episode)["attenuation"] > safe.gamma
    assert safe.coverage(episode) == 0


def test_the_claim_stops_at_the_edge_of_the_region():
    config = make_config(head="sine", ideal=True)
    safe = guarded(LAWS["full throttle"], config, radius=1.0)
    (episode,) = rollout(config, safe, [0])
    outside = int(np.argmax(np.abs(episode.state[:, 2::2]).max(axis=1) > 1.0))
    assert 0 < outside - 2 <= safe.claim.steps_covered(episode) <= outside


def test_the_filter_wins_and_its_overdraft_is_paid_back():
    config = make_config(head="brake", duration=60, safety_filter=True)
    safe = guarded(LAWS["full throttle"], config)
    (episode,) = rollout(config, safe, [0])
    assert not episode.collision
    assert safe.claim.steps_covered(episode) == np.argmax(episode.filtered | episode.limited) - 1
    cost, energy, value = sums(episode, safe.claim)
    true, kept = (safe.gamma**2 * energy - cost - value)[:-1], np.ravel(safe.controller.gauges)
    assert true.min() < -1
    assert not kept[true < 0].any()


def test_a_start_away_from_the_equilibrium_adds_its_value():
    config = make_config(**MILD)
    safe = guarded(LAWS["amplifier"], config)
    (episode,) = rollout(
        config, safe, [0], start={"spacing": [24, 18, 21], "velocity": [14, 15, 16]}
    )
    cost, energy, value = sums(episode, safe.claim)
    assert measure(episode)["attenuation"] > safe.gamma
    assert safe.coverage(episode) == 0
    assert safe.claim.steps_covered(episode) == len(cost) - 1
    assert np.all(cost <= safe.gamma**2 * energy + value[0])


def test_the_cap_bounds_what_a_late_stretch_may_cost():
    config = make_config(head="sine", head_options={"amplitude": 2.0, "period": 10}, duration=300)

    def turncoat(seen, step, rng):
        return 0.01 * seen[:, :1] - 0.07 * seen[:, 1:2] if step < 2700 else 0.3 * (-1) ** step

    def excess(cap):
        safe = guarded(turncoat, config, max_budget=cap)
        (episode,) = rollout(config, safe, [0])
        assert safe.coverage(episode) == 1
        cost, energy, value = sums(episode, safe.claim)
        over = cost - safe.gamma**2 * energy
        return np.max(over[2700:] - over[2700] - value[2700])

    assert excess(2.0) <= 2.0 < 20 < excess(1e6)


@pytest.mark.parametrize(
    "change",
    [
        {"dt": 0.05},
        {"integrator": "euler"},
        {"sensor_noise": 0.1},
        {"actuator_lag": 0.2},
        {"random_drivers": True},
        {"theta_s": 0.1},
        {"equilibrium": "follow"},
    ],
)
def test_other_roads_have_caveats(change):
    assert guarded(LAWS["random"], make_config()).caveats(make_config(**change))
