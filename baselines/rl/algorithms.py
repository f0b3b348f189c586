"""Stable-Baselines3's algorithms with our hyperparameters, and their actors as arrays.

The head's future is hidden from the critic, yet correlated with the state. A critic's short
bootstraps are then biased, and the policy worsens as it trains. So PPO has a lambda near 1, and
SAC and TD3 use returns over many steps.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import LinearSchedule

from baselines.rl.network import Layer
from baselines.rl.scaling import Scaled
from mixed_traffic_env import Config

NETWORK = {"net_arch": [64, 64], "optimizer_kwargs": {"fused": True}}


def _ppo(env: Scaled, **shared: Any) -> BaseAlgorithm:
    return PPO(
        "MlpPolicy",
        env,
        learning_rate=LinearSchedule(1e-3, 1e-5, 1.0),
        n_steps=600,
        batch_size=1200,
        n_epochs=8,
        gae_lambda=0.995,
        policy_kwargs=NETWORK | {"log_std_init": -1.5},
        **shared,
    )


def _off_policy() -> dict[str, Any]:
    return {
        "learning_rate": LinearSchedule(2e-3, 5e-5, 1.0),
        "buffer_size": 320_000,
        "learning_starts": 10_000,
        "batch_size": 256,
        "tau": 0.02,
        "n_steps": 20,
        "policy_kwargs": dict(NETWORK),
    }


def _sac(env: Scaled, **shared: Any) -> BaseAlgorithm:
    return SAC("MlpPolicy", env, ent_coef="auto_0.0003", **_off_policy(), **shared)


def _td3(env: Scaled, **shared: Any) -> BaseAlgorithm:
    zeros = np.zeros(len(env.config.cavs))
    noise = NormalActionNoise(zeros, zeros + 0.2)
    smoothing = {"target_policy_noise": 0.05, "target_noise_clip": 0.1}
    return TD3("MlpPolicy", env, action_noise=noise, **_off_policy() | smoothing, **shared)


# Each algorithm, and how many envs it steps at once.
ALGORITHMS: dict[str, tuple[Callable[..., BaseAlgorithm], int]] = {
    "ppo": (_ppo, 32),
    "sac": (_sac, 64),
    "td3": (_td3, 64),
}


def make_model(algorithm: str, config: Config, seed: int) -> tuple[BaseAlgorithm, Scaled]:
    """Return an untrained model, and its batch of envs."""
    make, num_envs = ALGORITHMS[algorithm]
    env = Scaled(config, num_envs)
    model = make(env, gamma=env.discount, seed=seed, device="cpu")
    model.set_logger(Logger(None, []))
    return model, env


def actor_layers(model: BaseAlgorithm, env: Scaled) -> list[Layer]:
    """Return a copy of the deterministic actor, with the observation's scaling folded in."""
    policy: Any = model.policy
    if isinstance(model, PPO):
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    elif isinstance(model, SAC):
        modules = [*policy.actor.latent_pi, policy.actor.mu]
    else:
        modules = list(policy.actor.mu)
    (weight, bias), *rest = [
        (module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy())
        for module in modules
        if isinstance(module, torch.nn.Linear)
    ]
    weight = np.vstack([env.factors[:, None] * weight, np.zeros_like(bias)])
    return [(weight.astype(np.float32), bias), *rest]
