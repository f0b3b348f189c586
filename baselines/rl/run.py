"""One training run: one algorithm, one road, one seed."""

import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from tqdm import tqdm

from baselines.aims.cap import MAX_GAP
from baselines.aims.practice import sketch_of, training_seeds
from baselines.aims.saving import Judge
from baselines.rl.algorithms import actor_layers, make_model
from baselines.rl.checkpoint import load_checkpoint, save_checkpoint
from baselines.rl.folder import checkpoint_path, network_path
from baselines.rl.network import Layer, Network, RadarNetwork, TrainingRecord
from baselines.rl.radar import RADAR
from mixed_traffic_env import Config, rollout

EVALUATIONS = 20
SELECTION_SEED = 900_000  # the training envs' seeds stay below it, and evaluation's far above
JAMS = range(SELECTION_SEED, SELECTION_SEED + 16)
PACKAGES = ("mixed-traffic", "stable-baselines3", "torch", "gymnasium", "numpy")


class TrainingRun(BaseCallback):
    """Trains, and between updates scores the actor, keeps the best one and writes a checkpoint."""

    def __init__(
        self, algorithm: str, road: Config, seed: int, folder: Path, code: str = ""
    ) -> None:
        super().__init__()
        self.road = road
        self.path, self.checkpoint = network_path(folder, seed), checkpoint_path(folder, seed)
        self.seeds = range(SELECTION_SEED, SELECTION_SEED + 4 * len(training_seeds(road)))
        self.model, self.env = make_model(algorithm, road, seed)
        self.judge = Judge(sketch_of(road), JAMS, MAX_GAP) if algorithm == RADAR else None
        on_policy = algorithm.startswith("ppo")
        self.record = TrainingRecord(
            algorithm=algorithm,
            seed=seed,
            activation="tanh" if on_policy else "relu",
            output="clip" if on_policy else "tanh",
            action_curve=self.env.action_curve,
            road=road.to_dict(),
            versions={name: version(name) for name in PACKAGES},
            code=code,
        )
        self.best: Network | None = None
        if self.checkpoint.exists():
            self.record = load_checkpoint(self.checkpoint, self.model)
            self.best = Network.load(self.path) if self.path.exists() else None
            if self.best:  # it is written first, so a kill may have left it a score ahead
                self.record.curve = self.best.record.curve
        # A resumed run must not replay the episodes and the noise that it began with.
        stream = np.random.SeedSequence([seed, self.record.steps]).generate_state(1)[0]
        self.model.set_random_seed(int(stream) % (SELECTION_SEED - self.env.num_envs))

    def learn(self, steps: int, progress: bool) -> None:
        """Train until `steps` env steps in all. Ctrl-C saves the run, and is raised again."""
        done, threads = self.record.steps, torch.get_num_threads()
        self.period, self.clock = steps / EVALUATIONS, time.process_time()
        title = f"{self.record.algorithm}, seed {self.record.seed}"
        self.bar = tqdm(
            desc=title,
            total=steps,
            initial=done,
            unit_scale=True,
            disable=None if progress else True,
        )
        torch.set_num_threads(1)  # faster for networks this small, and the same on any machine
        try:
            self.model.learn(max(steps - done, 0), self, reset_num_timesteps=False)
            self.record.finished = True
            self._assess()
        except KeyboardInterrupt:
            self._assess()
            raise
        finally:
            self.bar.close()
            torch.set_num_threads(threads)

    def _on_step(self) -> bool:
        self.bar.update(min(self.env.num_envs, self.bar.total - self.bar.n))
        return True

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps // self.period > self.record.steps // self.period:
            self._assess()

    def _score(self, layers: list[Layer]) -> tuple[Network, float]:
        if self.judge:
            (drives,) = self.judge.drives
            shared = RadarNetwork(drives.lone, layers, self.record)
            return shared, self.judge.score(drives.run_radar(shared, MAX_GAP, 1))
        network = Network(self.road, layers, self.record)
        episodes = rollout(self.road, network, self.seeds)
        return network, float(np.mean([episode.reward.sum() for episode in episodes]))

    def _assess(self) -> None:
        record = self.record
        now, score = self._score(actor_layers(self.model, self.env))
        if self.best is None or all(score > earlier for _, earlier in record.curve):
            self.best = now
        record.steps = self.model.num_timesteps
        record.curve.append((record.steps, score))
        record.seconds += time.process_time() - self.clock
        self.clock = time.process_time()
        Network(self.road, self.best.layers, record).save(self.path)
        save_checkpoint(self.checkpoint, self.model, record)
        self.bar.set_postfix(best=max(value for _, value in record.curve))
