"""Every entry point takes every kind of controller, and gives it the score that it gets by hand."""

from collections import deque

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import hinf_pi
from baselines import compare, worst_case
from mixed_traffic_env import InputError, Onboard, make_config, measure, parallel_env, rollout

ROAD = {"duration": 5, "safety_filter": True}
RADAR = ROAD | {"observation": "scaled-radar", "action": "residual"}
SEEDS = [1_000_000, 1_000_001]
pytestmark = pytest.mark.filterwarnings("error:.*(is left out|wrapped in|two answers)")


def by_hand(env, fresh, seeds=SEEDS):
    """The returns of the plain Gymnasium loop, with a `fresh()` function for each episode."""
    returns = []
    for seed in seeds:
        (observation, _), act, total, over = env.reset(seed=seed), fresh(), 0.0, False
        while not over:
            observation, reward, ended, cut, _ = env.step(act(observation))
            total, over = total + reward, ended or cut
        returns.append(total)
    return pytest.approx(returns, rel=1e-4)


def rolled(env, controller):
    return [episode.reward.sum() for episode in rollout(env, controller, SEEDS)]


def compared(env, controller):
    return (
        compare(env, controllers={"own": controller}, episodes=2, budget=0)
        .episodes["return"]
        .tolist()
    )


def law(x):
    return [0.5 * np.tanh(x[2] + x[0] - 1)]


class Integrator:
    total = 0.0

    def __call__(self, x):
        self.total += 0.05 * x[2]
        return [np.tanh(self.total)]


def closure():
    total = 0.0

    def integrate(x):
        nonlocal total
        total += 0.05 * x[2]
        return [np.tanh(total)]

    return integrate


class Batched:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.array([law(row) for row in observation]), None


def torch_module():
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Linear(3, 1), torch.nn.Dropout(), torch.nn.Tanh())
    return module, lambda: lambda x: torch.tanh(module[0](torch.tensor(x))).detach().numpy()


def sb3_model():
    sb3 = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

    normalised = VecNormalize(DummyVecEnv([lambda: gym.make("MixedPlatoon-v0", **RADAR)]))
    options = {"n_steps": 64, "n_epochs": 2, "learning_rate": 0.02, "seed": 0}
    model = sb3.PPO("MlpPolicy", VecFrameStack(normalised, 2), **options).learn(64)

    def fresh():
        frames = [np.zeros(3, np.float32)]

        def act(x):
            frames.append(normalised.normalize_obs(x))
            return model.predict(np.concatenate(frames[-2:]), deterministic=True)[0]

        return act

    return model, fresh


KINDS = {
    "function": lambda: (law, lambda: law),
    "predict": lambda: (Batched(), lambda: law),
    "maker": lambda: (lambda config: law, lambda: law),
    "object with memory": lambda: (Integrator(), Integrator),
    "closure with memory": lambda: (closure(), closure),
    "torch": torch_module,
    "sb3": sb3_model,
}


@pytest.mark.parametrize("kind", KINDS)
def test_five_entry_points_drive_as_the_env_does(kind):
    controller, fresh = KINDS[kind]()
    env = gym.make("MixedPlatoon-v0", **RADAR)
    config, expected = env.unwrapped.config, by_hand(env, fresh)
    assert rolled(config, controller) == expected
    assert compared(config, controller) == expected

    guarded = hinf_pi.GuardWrapper(env, show_budget=False)
    assert rolled(config, hinf_pi.guard(controller, config)) == by_hand(guarded, fresh)

    worst = worst_case(config, controller, budget=40, dt=0.5)
    replayed = rollout(worst.config, controller, [0])[0]
    assert measure(replayed)["attenuation"] == pytest.approx(worst.gain, rel=1e-4)
    assert [replayed.reward.sum()] == by_hand(gym.make(env.spec.id, setup=worst.config), fresh, [0])

    car = Onboard(controller, config, set_speed=60)

    def on_board():
        car.reset()
        return lambda radar: [car.step(*map(float, radar)) / config.action_scale]

    plain = gym.make("MixedPlatoon-v0", **ROAD, observation="radar")
    assert by_hand(plain, on_board).expected == expected


def test_memory_that_shows_only_later_is_not_shared():
    class Late:
        steps = 0

        def __call__(self, observation):
            self.steps += 1
            return [-0.1 if self.steps > 30 else 0.0]

    env, late = gym.make("MixedPlatoon-v0", **ROAD), Late()
    assert rolled(env, late) == by_hand(env, Late) and late.steps == 0


def test_copies_share_a_model_that_they_hold():
    class Model(Batched):
        observation_space = None

        def __reduce__(self):
            raise TypeError("too large to copy")

    class Holder(Integrator):
        def __init__(self, model):
            self.model = model

    env = gym.make("MixedPlatoon-v0", **RADAR)
    assert rolled(env, Holder(Model())) == by_hand(env, Integrator)


TOTAL = [0.0]


def keeps_a_global(observation):
    TOTAL[0] += 0.001
    return TOTAL.copy()


def test_memory_that_cannot_be_copied_is_named():
    with pytest.warns(UserWarning, match="keeps_a_global gives two answers"):
        rolled(make_config(**ROAD), keeps_a_global)


@pytest.mark.skipif(not hasattr(wrappers, "DiscretizeAction"), reason="needs Gymnasium 1.2")
def test_discrete_actions():
    def choose(x):
        return int(np.clip(2.5 + 4 * x[2], 0, 4))

    env = wrappers.DiscretizeAction(gym.make("MixedPlatoon-v0", **RADAR), bins=5)
    assert compared(env, choose) == by_hand(env, lambda: choose)


@pytest.mark.parametrize("padding", ["reset", "zero"])
def test_stacked_frames(padding):
    def oldest(x):
        return law(x[:3] - 0.1 * x[-3:])

    env = gym.make("MixedPlatoon-v0", **RADAR)
    env = wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 4, padding_type=padding))
    assert compared(env, oldest) == by_hand(env, lambda: oldest)


def test_a_controller_from_a_guarded_env_runs_behind_that_guard_and_sees_its_budget():
    def spend(x):
        return [np.tanh(5 * x[3] - 0.5)]

    env = hinf_pi.GuardWrapper(gym.make("MixedPlatoon-v0", **RADAR), gamma=0.4)
    assert compared(env, spend) == by_hand(env, lambda: spend)


def test_each_agent_of_a_parallel_env_runs_the_controller():
    pytest.importorskip("pettingzoo")
    env, returns = parallel_env(cavs=[1, 3], **RADAR), []
    for seed in SEEDS:
        (seen, _), total = env.reset(seed=seed), 0.0
        own = {agent: Integrator() for agent in env.agents}
        while env.agents:
            seen, rewards, *_ = env.step({agent: own[agent](seen[agent]) for agent in own})
            total += rewards["cav_1"]
        returns.append(total)
    assert compared(env, Integrator()) == pytest.approx(returns, rel=1e-4)


def test_a_wrapper_that_cannot_be_repeated_is_named_as_the_cause():
    env = wrappers.TimeAwareObservation(gym.make("MixedPlatoon-v0", max_episode_steps=50, **RADAR))
    model = Batched()
    model.observation_space = env.observation_space
    with (
        pytest.warns(UserWarning, match="wrapped in TimeAwareObservation, TimeLimit"),
        pytest.raises(InputError, match="TimeAwareObservation, TimeLimit is not repeated"),
    ):
        rolled(env, model)


def test_a_closure_s_reaction_time_is_its_own_however_long_it_is():
    seen = deque([0.0] * 30, maxlen=30)

    def late(observation):
        seen.append(float(observation[-2]))
        return [0.1 * seen[0]]

    road = make_config(duration=10)
    together = rollout(road, late, [0, 1])
    for seed, episode in enumerate(together):
        np.testing.assert_array_equal(episode.command, rollout(road, late, [seed])[0].command)
    assert not together[0].command[:29].any() and together[0].command[31:].any()
