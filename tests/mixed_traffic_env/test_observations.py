"""The observation's named parts, and the way from an env to its configuration."""

import gymnasium as gym
import numpy as np
import pytest

from mixed_traffic_env import InputError, make_config
from mixed_traffic_env.envs.unwrapping import config_of, layers_of
from mixed_traffic_env.road import observations as part


@pytest.mark.parametrize(
    ("env_id", "fields"),
    [
        ("MixedPlatoon-v0", {}),
        ("MixedPlatoon-v0", {"head": "extra-urban", "known_gaps": False}),
        ("MixedRing-v0", {"ring_length": 90}),
    ],
)
def test_the_parts_agree_with_the_info(env_id, fields):
    envs = gym.make_vec(env_id, 3, n_vehicles=5, cavs=[1, 4], random_drivers=True, **fields)
    radar = part.Radar(config_of(envs))
    for seed in (0, 9):
        envs.reset(seed=seed)
        for _ in range(20):
            obs, _, _, _, info = envs.step(np.tile([-0.1, -0.2], (3, 1)))
        speeds = np.column_stack([info["head_velocity"], info["velocity"]])
        expected = np.array([info["spacing"][:, [0, 3]], speeds[:, [1, 4]], speeds[:, [0, 3]]])
        assert np.array(radar(obs)) == pytest.approx(expected, abs=1e-4)
        assert np.array(radar(obs[1])) == pytest.approx(expected[:, 1], abs=1e-4)
        errors = np.column_stack([obs[part.HEAD_ERROR], obs[part.SPEED_ERRORS]])
        assert errors + obs[part.EQUILIBRIUM_SPEED][:, None] == pytest.approx(speeds, abs=1e-4)


@pytest.mark.parametrize("road", ["platoon", "ring"])
@pytest.mark.parametrize("cav", [1, 3, 5])
def test_readings_give_the_observation_of_a_road_that_is_otherwise_steady(road, cav):
    config = make_config(road=road, n_vehicles=5, cavs=[cav], head="steady", ideal=True)
    speeds = np.full(6, 15.0)  # from the head on
    speeds[cav] = 17
    if cav > 1 or road == "ring":
        speeds[cav - 1 or 5] = 12
    env = gym.make(f"Mixed{road.title()}-v0", setup=config)
    obs = env.reset(seed=0, options={"velocity": speeds[1:]})[0][None]
    radar = part.Radar(config)
    assert radar.observation(*radar(obs)) == pytest.approx(obs)


def test_the_configuration_is_found_through_every_wrapper():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    from mixed_traffic_env.sb3 import MixedTrafficVecEnv

    def make():
        return gym.wrappers.NormalizeObservation(gym.make("MixedPlatoon-v0", n_vehicles=4))

    config, nested = make_config(n_vehicles=4), vec_env.VecNormalize(vec_env.DummyVecEnv([make]))
    native = gym.wrappers.vector.ClipReward(gym.make_vec("MixedPlatoon-v0", 2, n_vehicles=4), -1)
    remote = [vec_env.SubprocVecEnv([make], "fork"), gym.vector.AsyncVectorEnv([make])]
    local = [config, make(), nested, native, gym.vector.SyncVectorEnv([make])]
    for env in [*local, *remote, vec_env.VecMonitor(MixedTrafficVecEnv(config, 2))]:
        assert config_of(env) == config
    for env in remote:
        env.close()
    assert {"VecNormalize", "NormalizeObservation"} < {type(e).__name__ for e in layers_of(nested)}
    for other in (None, "paper", gym.make("CartPole-v1"), gym.make_vec("CartPole-v1")):
        with pytest.raises(InputError, match="MixedPlatoon-v0"):
            config_of(other)
