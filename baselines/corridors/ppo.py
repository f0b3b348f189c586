"""Stable-Baselines3's PPO for agents that come and go, and that share one policy and one reward.

An agent's deeds tell long after it has left, so the return is that of the road. The critic sees the
road's state, and every agent of a step gets that step's advantage (Yu et al., arXiv 2103.01955).
The reward is the sum of all speeds. Over a run it comes to the outflow, but it comes sooner.
"""

from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from scipy.signal import lfilter
from scipy.special import expit, log_expit
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from baselines.corridors.policies import FEATURES, KIND, by_network, drive, features, log_odds
from baselines.rl.network import Layer, TrainingRecord
from baselines.rl.run import SELECTION_SEED, BaseRun
from mixed_traffic_env.sumo.agents import PIECES, Agents
from mixed_traffic_env.sumo.corridors import CorridorRoad
from mixed_traffic_env.sumo.meter import Meter
from mixed_traffic_env.sumo.traffic import SumoTraffic, running
from mixed_traffic_env.support.numerics import Array

MOST_DECISIONS, MOST_SAMPLES = 2000, 30_000  # in the episode of one update
DISCOUNT, GAE_LAMBDA = 0.993, 0.97
FIRST_RATE, LAST_RATE = 1.5e-3, 5e-5
FIRST_LOG_ODDS = 2.0  # of driving on
REWARD_SCALE = 0.1
CROWDING = 1.0  # m/s that each car on the road costs at first; it fades to 0
ENTROPY = 0.003
SELECTION_SEEDS = range(SELECTION_SEED, SELECTION_SEED + 3)
# A wait at a merge pays only if it lasts, so an agent keeps its random number for a while.
REDRAW = 0.05  # the chance of a new one, at each decision


class _Columns(BaseFeaturesExtractor):
    """Gives the actor only the agent's own inputs, and the critic only the road's state."""

    def __init__(self, observation_space: spaces.Box) -> None:
        super().__init__(observation_space, observation_space.shape[0])
        self.mask = torch.arange(self.features_dim) < FEATURES

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return observations * self.mask


class SharedPPO(PPO):
    """PPO that gathers its samples from a `SumoTraffic`, one episode for each update."""

    def __init__(self, seed: int) -> None:
        network = {
            "features_extractor_class": _Columns,
            "share_features_extractor": False,
            "optimizer_kwargs": {"fused": True},
        }
        super().__init__(
            "MlpPolicy",
            None,  # type: ignore[arg-type]
            learning_rate=lambda remaining: LAST_RATE + (FIRST_RATE - LAST_RATE) * remaining,
            batch_size=2048,
            n_epochs=4,
            ent_coef=ENTROPY,
            max_grad_norm=5.0,
            policy_kwargs=network,
            seed=seed,
            device="cpu",
            _init_setup_model=False,
        )
        self.observation_space = spaces.Box(-np.inf, np.inf, (FEATURES + 3 * PIECES,))
        self.action_space, self.n_envs = spaces.MultiBinary(1), 1
        self._setup_model()
        self.set_logger(Logger(None, []))
        policy: Any = self.policy
        policy.vf_features_extractor.mask.logical_not_()
        policy.action_net.bias.data += FIRST_LOG_ODDS
        policy.mlp_extractor.policy_net[0].weight.data *= 2.0  # most of its inputs are masked
        self._usual_reward = 0.0

    def layers(self) -> list[Layer]:
        """Return a copy of the actor."""
        policy: Any = self.policy
        modules = [*policy.mlp_extractor.policy_net[::2], policy.action_net]
        (weight, bias), *rest = [
            (m.weight.detach().numpy().T.copy(), m.bias.detach().numpy().copy()) for m in modules
        ]
        return [(weight[:FEATURES], bias), *rest]

    def improve(self, traffic: SumoTraffic, remaining: float) -> None:
        """Play an episode and learn from it. `remaining` is the share of the training to come."""
        random = np.random.default_rng(traffic.seed)
        agents, actor = Agents(traffic), self.layers()
        inputs: list[Array] = []
        states, choices = [agents.state()], []
        draws: dict[str, float] = {}
        while not traffic.over and len(inputs) < MOST_DECISIONS:
            inputs.append(features(agents.observations))
            odds = log_odds(actor, inputs[-1])
            draws = {
                car: draws[car] if car in draws and random.random() > REDRAW else random.random()
                for car in agents.cars
            }
            choices.append(np.where(np.array([*draws.values()]) < expit(odds), 1.0, -1.0))
            agents.act(choices[-1])
            states.append(agents.state())
        self.num_timesteps += len(inputs)
        steps = np.repeat(np.arange(len(inputs)), list(map(len, inputs)))  # of each sample
        if len(steps) < 2:
            return

        cars, _, speeds = np.reshape(states[1:], (-1, 3, PIECES)).sum(axis=2).T
        self._usual_reward = self._usual_reward or speeds.mean()
        rewards = speeds - CROWDING * remaining * cars
        rewards = REWARD_SCALE * (rewards / self._usual_reward - 1)
        seen = np.log1p(np.array(states) / np.repeat([1, 1, 5], PIECES))
        seen = np.pad(seen, ((0, 0), (FEATURES, 0))).astype(np.float32)
        with torch.no_grad():
            values = self.policy.predict_values(torch.as_tensor(seen)).numpy()[:, 0]
        # A(t) = delta(t) + gamma lambda A(t + 1),  delta(t) = r(t) + gamma V(t + 1) - V(t)
        deltas = rewards + DISCOUNT * values[1:] - values[:-1]
        advantages = lfilter([1], [1, -DISCOUNT * GAE_LAMBDA], deltas[::-1])[::-1]

        kept = random.permutation(len(steps))[:MOST_SAMPLES]
        own, chosen = np.concatenate(inputs)[kept], np.concatenate(choices)[kept]
        steps = steps[kept]
        buffer = RolloutBuffer(len(kept), self.observation_space, self.action_space, "cpu")
        buffer.observations[:, 0] = np.column_stack([own, seen[steps, FEATURES:]])
        buffer.actions[:, 0, 0] = chosen > 0
        buffer.log_probs[:, 0] = log_expit(chosen * log_odds(actor, own))
        buffer.values[:, 0], buffer.advantages[:, 0] = values[steps], advantages[steps]
        buffer.returns, buffer.full = buffer.values + buffer.advantages, True
        self.rollout_buffer, self._current_progress_remaining = buffer, remaining
        self.train()


class CorridorRun(BaseRun):
    """A run on a corridor, which `road` describes. Its score is the outflow."""

    kind, evaluations = KIND, 10
    model: SharedPPO

    def __init__(
        self, corridor: CorridorRoad, road: dict[str, Any], seed: int, folder: Path
    ) -> None:
        record = TrainingRecord(
            algorithm="ppo",
            seed=seed,
            activation="tanh",
            output="clip",
            action_curve=(1.0, 0.0),
            road=road,
            versions={name: version(name) for name in ("stable-baselines3", "torch", "libsumo")},
        )
        super().__init__(SharedPPO(seed), record, folder)
        self._running = partial(running, corridor, road["cav_share"])

    def _train(self, steps: int) -> None:
        while (done := self.model.num_timesteps) < steps:
            self._on_rollout_start()
            episode = np.random.default_rng([self.record.seed, done]).integers(SELECTION_SEED)
            with self._running(int(episode)) as traffic:
                self.model.improve(traffic, remaining=1 - done / steps)
            self._on_step()

    def _scored_actor(self) -> tuple[list[Layer], float]:
        """A run counts as 0 if its outflow is not defined, or its cars are gridlocked."""
        layers, outflows = self.model.layers(), []
        for seed in SELECTION_SEEDS:
            with self._running(seed) as traffic:
                meter = Meter(traffic)
                drive(traffic, partial(by_network, layers))
                outflows.append(0.0 if traffic.stuck else meter.figures("suv")["outflow_vph"])
        return layers, float(np.mean(np.nan_to_num(outflows)))
