"""One training run: one algorithm, one road, one seed."""

import time
from abc import abstractmethod
from importlib.metadata import version
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from tqdm import tqdm

from baselines.aims.cap import MAX_GAP
from baselines.aims.practice import sketch_of, training_seeds
from baselines.aims.saving import Judge
from baselines.rl.algorithms import actor_layers, make_model
from baselines.rl.checkpoint import load_checkpoint, save_checkpoint
from baselines.rl.folder import checkpoint_path, network_path
from baselines.rl.network import KIND, Actor, Layer, Network, RadarNetwork, TrainingRecord
from baselines.rl.radar import RADAR
from mixed_traffic_env import Config, rollout

SELECTION_SEED = 900_000  # the training envs' seeds stay below it, and evaluation's far above
JAMS = range(SELECTION_SEED, SELECTION_SEED + 16)
PACKAGES = ("mixed-traffic", "stable-baselines3", "torch", "gymnasium", "numpy")


class BaseRun(BaseCallback):
    """Trains, and between updates scores the actor, keeps the best one and writes a checkpoint."""

    kind, evaluations = KIND, 20

    def __init__(self, model: BaseAlgorithm, record: TrainingRecord, folder: Path) -> None:
        super().__init__()
        self.model, self.record, self.best = model, record, list[Layer]()
        self.path = network_path(folder, record.seed)
        self.checkpoint = checkpoint_path(folder, record.seed)
        if self.checkpoint.exists():
            self.record = load_checkpoint(self.checkpoint, model)
            if self.path.exists():  # it is written first, so a kill may have left it a score ahead
                self.best, kept = Actor.load(self.path, self.kind)
                self.record.curve = kept.curve

    @abstractmethod
    def _train(self, steps: int) -> None:
        """Train until `steps` env steps in all, with this run as the callback."""

    @abstractmethod
    def _scored_actor(self) -> tuple[list[Layer], float]:
        """Return a copy of the actor, and its score on the selection seeds."""

    def learn(self, steps: int, progress: bool) -> None:
        """Train until `steps` env steps in all. Ctrl-C saves the run, and is raised again."""
        self.period, self.clock = steps / self.evaluations, time.process_time()
        self.bar = tqdm(
            desc=f"{self.record.algorithm}, seed {self.record.seed}",
            total=steps,
            initial=self.record.steps,
            unit_scale=True,
            disable=None if progress else True,
        )
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # faster for networks this small, and the same on any machine
        try:
            self._train(steps)
            self.record.finished = True
            self._assess()
        except KeyboardInterrupt:
            self._assess()
            raise
        finally:
            self.bar.close()
            torch.set_num_threads(threads)

    def _on_step(self) -> bool:
        self.bar.update(min(self.model.num_timesteps, self.bar.total) - self.bar.n)
        return True

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps // self.period > self.record.steps // self.period:
            self._assess()

    def _assess(self) -> None:
        record = self.record
        layers, score = self._scored_actor()
        if not self.best or all(score > earlier for _, earlier in record.curve):
            self.best = layers
        record.steps = self.model.num_timesteps
        record.curve.append((record.steps, score))
        record.seconds += time.process_time() - self.clock
        self.clock = time.process_time()
        Actor(self.best, record).save(self.path, self.kind)
        save_checkpoint(self.checkpoint, self.model, record)
        self.bar.set_postfix(best=max(value for _, value in record.curve))


class TrainingRun(BaseRun):
    """A run on one of the engine's roads."""

    def __init__(
        self, algorithm: str, road: Config, seed: int, folder: Path, code: str = ""
    ) -> None:
        self.road = road
        self.seeds = range(SELECTION_SEED, SELECTION_SEED + 4 * len(training_seeds(road)))
        model, self.env = make_model(algorithm, road, seed)
        self.judge = Judge(sketch_of(road), JAMS, MAX_GAP) if algorithm == RADAR else None
        on_policy = algorithm.startswith("ppo")
        record = TrainingRecord(
            algorithm=algorithm,
            seed=seed,
            activation="tanh" if on_policy else "relu",
            output="clip" if on_policy else "tanh",
            action_curve=self.env.action_curve,
            road=road.to_dict(),
            versions={name: version(name) for name in PACKAGES},
            code=code,
        )
        super().__init__(model, record, folder)
        # A resumed run must not replay the episodes and the noise that it began with.
        stream = np.random.SeedSequence([seed, self.record.steps]).generate_state(1)[0]
        model.set_random_seed(int(stream) % (SELECTION_SEED - self.env.num_envs))

    def _train(self, steps: int) -> None:
        self.model.learn(max(steps - self.record.steps, 0), self, reset_num_timesteps=False)

    def _scored_actor(self) -> tuple[list[Layer], float]:
        layers = actor_layers(self.model, self.env)
        if self.judge:
            (drives,) = self.judge.drives
            shared = RadarNetwork(drives.lone, layers, self.record)
            return layers, self.judge.score(drives.run_radar(shared, MAX_GAP, 1))
        episodes = rollout(self.road, Network(self.road, layers, self.record), self.seeds)
        return layers, float(np.mean([episode.reward.sum() for episode in episodes]))
