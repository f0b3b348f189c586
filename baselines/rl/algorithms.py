"""Stable-Baselines3's algorithms with our hyperparameters, and their actors as arrays.

The head's future is hidden from the critic, yet correlated with the state. A critic's short
bootstraps are then biased, and the policy worsens as it trains. So PPO has a lambda near 1.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import LinearSchedule

from baselines.aims.practice import TRIP_HEADS, sketch_of
from baselines.rl.fleet import CavsAsEnvs
from baselines.rl.network import Layer
from baselines.rl.radar import RADAR
from baselines.rl.scaling import Scaled
from mixed_traffic_env import Config
from mixed_traffic_env.road.observations import MEASURED, observation_size

Envs = Scaled | CavsAsEnvs

ENVS, AGENTS = 64, 256
# The action's curve, and the updates. Whole trips need large accelerations, and learn far sooner
# from short bootstraps.
Recipe = tuple[tuple[float, float], dict[str, Any]]
PPO_ON_WAVES: Recipe = (
    (0.2, 0.8),
    {"n_steps": 600, "batch_size": 2400, "n_epochs": 10, "gae_lambda": 0.995},
)
PPO_ON_TRIPS: Recipe = (
    (0.4, 0.6),
    {"n_steps": 150, "batch_size": 1200, "n_epochs": 8, "gae_lambda": 0.95},
)
PPO_ON_JAMS: dict[str, Any] = {"n_steps": 48, "batch_size": 1024, "n_epochs": 4, "gae_lambda": 0.97}


def _ppo(config: Config, seed: int) -> tuple[BaseAlgorithm, Envs]:
    curve, options = PPO_ON_TRIPS if config.head in TRIP_HEADS else PPO_ON_WAVES
    env, rate = Scaled(config, ENVS, curve), LinearSchedule(2e-3, 1e-5, 1.0)
    return PPO(**_shared(env, seed, log_std_init=-1.0), **options, learning_rate=rate), env


def _ppo_radar(config: Config, seed: int) -> tuple[BaseAlgorithm, Envs]:
    env, rate = CavsAsEnvs(sketch_of(config), AGENTS), LinearSchedule(1.5e-3, 1e-5, 1.0)
    options = _shared(env, seed, log_std_init=-1.5) | PPO_ON_JAMS
    model = PPO(**options, learning_rate=rate)
    model.policy.log_std.requires_grad_(False)  # noise wastes fuel, so PPO would stop exploring
    return model, env


def _sac(config: Config, seed: int) -> tuple[BaseAlgorithm, Envs]:
    env, options = _off_policy(config, seed)
    model = SAC(**options, ent_coef="auto_0.002", target_entropy=-0.5 * len(config.cavs))
    actor: Any = model.actor
    _quieten(actor.mu)
    actor.log_std.bias.data -= 1.0
    return model, env


def _td3(config: Config, seed: int) -> tuple[BaseAlgorithm, Envs]:
    env, options = _off_policy(config, seed)
    zeros = np.zeros(len(config.cavs))
    noise = NormalActionNoise(zeros, zeros + 0.2)
    model = TD3(**options, action_noise=noise, target_policy_noise=0.05, target_noise_clip=0.1)
    _quieten(model.actor.mu[-2])
    model.actor_target.load_state_dict(model.actor.state_dict())
    return model, env


def _off_policy(config: Config, seed: int) -> tuple[Scaled, dict[str, Any]]:
    """These actors span only +-max_accel: past it the reward is flat, and they stick there."""
    env = Scaled(config, ENVS, action_curve=(config.max_accel / config.action_scale, 0.0))
    return env, _shared(env, seed) | {
        "learning_rate": LinearSchedule(1e-3, 5e-5, 1.0),
        "buffer_size": 100_000,
        "learning_starts": 10_000,
        "batch_size": 256,
        "tau": 0.05,
        "n_steps": 3,
    }


def _shared(env: Envs, seed: int, **network: Any) -> dict[str, Any]:
    return {
        "policy": "MlpPolicy",
        "env": env,
        "gamma": env.discount,
        "policy_kwargs": {"net_arch": [64, 64], "optimizer_kwargs": {"fused": True}, **network},
        "seed": seed,
        "device": "cpu",
    }


def _quieten(last_layer: Any) -> None:
    """Start an actor near zero acceleration, as PPO's does."""
    last_layer.weight.data *= 0.01
    last_layer.bias.data *= 0.0


ALGORITHMS = {"ppo": _ppo, "sac": _sac, "td3": _td3, RADAR: _ppo_radar}


def make_model(algorithm: str, config: Config, seed: int) -> tuple[BaseAlgorithm, Envs]:
    """Return an untrained model, and its batch of envs."""
    model, env = ALGORITHMS[algorithm](config, seed)
    model.set_logger(Logger(None, []))
    return model, env


def actor_layers(model: BaseAlgorithm, env: Envs) -> list[Layer]:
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
    if isinstance(env, CavsAsEnvs):
        return [(weight, bias), *rest]
    first = np.zeros((observation_size(env.config.n_vehicles), len(bias)), np.float32)
    first.T[MEASURED] = env.factors * weight.T
    return [(first, bias), *rest]
