"""Robust and decentralised designs, and rings."""

import itertools

import numpy as np
import pytest

import hinf_pi
from hinf_pi.models.linear import linear_model, optimal_gamma, swept_gain
from hinf_pi.models.sampled import sampled_gain
from mixed_traffic_env import InputError, make_config, measure, rollout

HELD_OUT = range(1_000_000, 1_000_020)


def test_one_robust_policy_keeps_its_gamma_at_every_corner(tmp_path):
    config = make_config()
    result = hinf_pi.learn(config, robust=True)
    assert 0.2869 < result.gamma <= 0.30
    pairs = [itertools.product(ends[0], repeat=2) for ends in config.parameter_bounds.values()]
    for corner in itertools.product(*pairs):
        values = zip(config.parameter_bounds, corner, strict=True)
        road = config.replace(driver_params={name: (a, a, b) for name, (a, b) in values})
        assert swept_gain(linear_model(road), result.policy.gain) <= result.gamma
        assert not result.policy.caveats(road)
    result.policy.save(tmp_path / "robust.json")
    assert "alpha 0.4 to 0.8" in hinf_pi.verify(tmp_path / "robust.json").model


def test_a_nominal_certificate_does_not_pass_for_a_robust_one():
    nominal, robust = (hinf_pi.learn(make_config(), robust=flag).policy for flag in (False, True))
    drawn = make_config(random_drivers=True)
    assert "random" in nominal.caveats(drawn)[0] and not robust.caveats(drawn)
    assert robust.caveats(drawn.replace(known_gaps=False))
    assert robust.caveats(drawn.replace(driver_ranges={"alpha": (0.3, 0.8)}))


@pytest.mark.parametrize("fields", [{"setup": "paper-15"}, {"cavs": [3]}])
def test_robust_policies_keep_their_gamma_on_drawn_nonlinear_drivers(fields):
    config = make_config(**fields, random_drivers=True, ideal=True, head_options={"amplitude": 3})
    policy = hinf_pi.learn(config, robust=True).policy
    for episode in rollout(config, policy, HELD_OUT):
        assert policy.claim.contains(episode.state)
        assert measure(episode)["attenuation"] <= policy.gamma


def test_each_driver_may_have_ranges_of_its_own():
    ranges = {"alpha": [(0.6, 0.6), (0.1, 0.12), (0.5, 0.6)], "beta": (0.5, 0.6)}
    config = make_config(driver_ranges=ranges, random_drivers=True)
    policy = hinf_pi.learn(config, robust=True).policy
    assert [driver.alpha for driver in policy.model.vehicles[1:]] == ranges["alpha"][1:]
    assert "its own ranges" in policy.claim.model and not policy.caveats(config)
    assert policy.caveats(config.replace(driver_ranges=ranges | {"alpha": (0.1, 0.6)}))


def test_ranges_too_wide_get_a_remedy():
    config = make_config(cavs=[3], driver_ranges={"alpha": (0.02, 1.5), "beta": (0.0, 0.1)})
    with pytest.raises(hinf_pi.LearningError, match="narrow driver_ranges"):
        hinf_pi.learn(config, robust=True)


def test_a_hundred_vehicles_by_groups(tmp_path):
    config = make_config(n_vehicles=100, cavs=range(1, 100, 5))
    result = hinf_pi.learn(config, decentralised=True)
    K = result.policy.gain
    assert 1.510 < swept_gain(linear_model(config), K) <= result.gamma <= 1.66
    assert sampled_gain(config, K) <= result.gamma
    assert not np.any(K * (1 - np.kron(np.eye(20), np.ones(10))))
    result.policy.save(tmp_path / "chain.json")
    assert "20 groups" in hinf_pi.verify(tmp_path / "chain.json").method
    assert np.array_equal(hinf_pi.load(tmp_path / "chain.json").gain, K)


@pytest.mark.parametrize("robust", [False, True])
def test_uneven_groups_behind_humans(robust):
    config = make_config(n_vehicles=16, cavs=[3, 4, 11, 16], ideal=True, random_drivers=robust)
    result = hinf_pi.learn(config, decentralised=True, robust=robust)
    assert [group.vehicles for group in result.certificate.groups] == [2, 1, 7, 5, 1]
    assert optimal_gamma(linear_model(config)) < result.gamma
    assert sampled_gain(config, result.policy.gain) <= result.gamma
    for episode in rollout(config, result.policy, HELD_OUT):
        assert measure(episode)["attenuation"] <= result.gamma


def test_a_ring_has_no_chain_of_groups():
    with pytest.raises(InputError, match="platoons"):
        hinf_pi.learn(make_config("ovm-ring"), decentralised=True)


def test_one_cav_returns_the_ovm_ring_to_uniform_flow():
    config = make_config("ovm-ring")
    result = hinf_pi.learn(config)
    assert result.gamma <= 1.01 * optimal_gamma(linear_model(config))
    (humans,), (mixed,) = (rollout(config, policy, [0]) for policy in (None, result.policy))
    assert np.ptp(humans.velocity[-100:]) > 10
    assert not mixed.collision
    assert np.abs(mixed.velocity[-100:] - 15).max() < 0.01
    assert np.abs(mixed.spacing[-100:] - 20).max() < 0.01


def test_one_cav_brings_flows_ring_to_its_uniform_speed():
    config = make_config("flow-ring")
    result = hinf_pi.learn(config)
    assert "linearisation" in result.notes[0]
    for episode in rollout(config, result.policy, HELD_OUT[:3]):
        assert not episode.collision
        assert episode.velocity.mean() >= 0.95 * 4.816
        assert episode.velocity[-1000:].std() < 0.1


def test_one_cav_dissolves_a_grown_wave_on_flows_ring():
    config = make_config("flow-ring", warmup=300, safety_filter=True)
    for episode in rollout(config, hinf_pi.learn(config).policy, HELD_OUT[:3]):
        assert np.ptp(episode.velocity[0]) > 4 and not episode.collision
        assert episode.velocity[-1000:].mean() >= 0.95 * 4.816
        assert episode.velocity[-1000:].std() < 0.1


def test_the_published_method_starts_a_ring_from_a_stable_controller():
    result = hinf_pi.learn(make_config(road="ring", n_vehicles=20), method="paper", iterations=2)
    assert "LQR" in result.message and result.history[-1] < result.history[0]
