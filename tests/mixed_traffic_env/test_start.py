import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mixed_traffic_env import InputError, Trace, make_config, rollout
from mixed_traffic_env.engine.simulator import Simulator
from mixed_traffic_env.road.drivers import ovm

STATE = {"spacing": [19.0, 21.0, 20.0], "velocity": [15.5, 15.0, 14.5]}


def test_an_episode_from_a_given_state_follows_scipy():
    def slope(_, x):
        ahead = np.r_[15.0, x[3:5]]
        return np.r_[ahead - x[3:], np.vectorize(ovm)(x[:3], x[3:], ahead)]

    (episode,) = rollout(make_config(head="steady", duration=5), None, [0], start=STATE)
    exact = solve_ivp(slope, (0, 5), np.ravel([*STATE.values()]), t_eval=episode.time, rtol=1e-10)
    np.testing.assert_allclose(np.c_[episode.spacing, episode.velocity], exact.y.T, atol=1e-4)


def test_each_seed_takes_its_own_state_after_the_warm_up():
    config = make_config(warmup=3, duration=2, driver_noise=0.2)
    plain = rollout(config, None, [0, 1])
    first, second = rollout(config, None, [0, 1], start=[STATE, {"velocity": 12}])
    assert first.spacing[0].tolist() == STATE["spacing"]
    assert second.velocity[0].tolist() == [12] * 3
    np.testing.assert_array_equal(second.spacing[0], plain[1].spacing[0])
    np.testing.assert_array_equal(second.head_velocity, plain[1].head_velocity)


def test_a_ring_keeps_its_length():
    config = make_config(road="ring", n_vehicles=3, duration=2)
    (episode,) = rollout(config, None, [0], start=STATE)
    assert episode.head_velocity[0] == 14.5
    np.testing.assert_allclose(episode.spacing.sum(axis=1), 60)
    with pytest.raises(InputError, match="sum to 60 m"):
        rollout(config, None, [0], start={"spacing": [20, 20, 21]})


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"spacing": [20, 20]}, "3 numbers"),
        ({"spacing": "far"}, "3 numbers"),
        ({"spacing": [20, 0, 20]}, "above 0"),
        ({"velocity": [1, -1, 1]}, "from 0"),
        ({"velocity": [1, np.nan, 1]}, "from 0"),
        ({"speed": 3}, "'velocity'"),
        ([STATE] * 3, "list of 2"),
    ],
)
def test_a_bad_state_is_refused(start, message):
    with pytest.raises(InputError, match=message):
        rollout(make_config(), None, [0, 1], start=start)


def test_a_replay_is_the_rollout_of_each_lanes_own_driver():
    heads = [Trace([0, 3, 6], [15, 0, 0]), Trace([0, 6], [15, 20])]
    config = make_config(cavs=[])
    drivers = np.tile(np.array([*config.parameters.values()]), (2, 1, 1))
    drivers[1, 0] = 0.3
    simulator = Simulator(config, 2, traces=heads)
    simulator.reset()
    for _ in range(2):
        gaps, speeds = simulator.replay(*np.array([*STATE.values()]), drivers)
    for env, alpha in enumerate([0.6, 0.3]):
        own = config.replace(driver_params={"alpha": alpha})
        (episode,) = rollout(own, None, [0], [heads[env]], start=STATE)
        np.testing.assert_array_equal(gaps[..., env], episode.spacing[1:])
        np.testing.assert_array_equal(speeds[..., env], episode.velocity[1:])
