"""One seed's training: Adam (Kingma and Ba 2015) up the score's gradient, on ever new drives."""

import time
from functools import partial
from pathlib import Path

import numpy as np
import optax
from tqdm import tqdm

from baselines.pilot.file import TrainedPilot
from baselines.pilot.objective import Objective
from baselines.pilot.starts import first_weights
from baselines.pilot.weights import weight_count
from baselines.rl.folder import RESTART
from mixed_traffic_env import InputError

RATES = (0.04, 0.02)  # without messages and with them, as more inputs make longer steps
WARM_UP = 10  # the rate rises over these first generations, and falls to 0 at the last
LONGEST_GRADIENT = 0.08  # a longer one, as from a near collision, is shortened to this
ADAM = optax.scale_by_adam(b1=0.9, b2=0.99)
ASSESS_EVERY = 100  # generations


class Descent:
    """The run in a file, which holds it again after every assessment."""

    def __init__(self, objective: Objective, path: Path) -> None:
        self.objective, self.path, self.clock = objective, path, time.process_time()
        pilot = self.pilot = TrainedPilot.load(path)
        optimiser, shape = np.array(pilot.optimiser), (3, weight_count(pilot.connected))
        if not optimiser.size:
            optimiser = np.zeros(shape)
            optimiser[0] = first_weights(pilot.seed, pilot.connected, pilot)
        if optimiser.shape != shape or not np.isfinite(optimiser).all():
            raise InputError(f"{path} is damaged, and cannot be resumed; {RESTART}")
        if pilot.law == 1 and not pilot.optimiser:  # it stays the best until it is beaten
            law_on = partial(pilot.law_on, max_gap=pilot.max_gap)
            pilot.curve = [(pilot.generations, sum(objective.terms(law_on).values()))]
        self.state = pilot.generations, optimiser

    def learn(self, generations: int, progress: bool) -> None:
        """Go on to `generations` in all. Ctrl-C saves the run, and is raised again."""
        done, title = self.pilot.generations, f"{self.pilot.name}, seed {self.pilot.seed}"
        hidden, rate = None if progress else True, RATES[self.pilot.connected]
        with tqdm(desc=title, total=generations, initial=done, disable=hidden) as bar:
            try:
                for number in range(done + 1, generations + 1):
                    self._move(rate * min(number / WARM_UP, 1) * (1 - (number - 1) / generations))
                    bar.update()
                    if number % ASSESS_EVERY == 0 and number < generations:
                        bar.set_postfix(best=self._assess())
            except KeyboardInterrupt:
                self._assess()
                raise
            self.pilot.finished = True
            self._assess()

    def _move(self, rate: float) -> None:
        done, (weights, mean, square) = self.state
        rng = np.random.default_rng([done + 1, self.pilot.seed])
        gradient, steps = self.objective.gradient(weights, rng)
        length = np.linalg.norm(gradient)
        gradient = gradient / max(length / LONGEST_GRADIENT, 1) if length < np.inf else 0 * weights
        step, adam = ADAM.update(gradient, optax.ScaleByAdamState(np.int32(done), mean, square))
        # One assignment, so that Ctrl-C cannot come between its parts.
        self.state = done + 1, np.array([weights + rate * np.array(step), adam.mu, adam.nu], float)
        self.pilot.steps += steps

    def _assess(self) -> float:
        """Score the latest weights on the selection drives, save, and return the best score."""
        pilot, (generations, optimiser) = self.pilot, self.state
        score = self.objective.score(optimiser[0])
        if all(score > earlier for _, earlier in pilot.curve):
            pilot.law, pilot.weights = 2, optimiser[0].tolist()
        pilot.generations, pilot.optimiser = generations, optimiser.tolist()
        pilot.curve.append((generations, score))
        pilot.seconds += time.process_time() - self.clock
        self.clock = time.process_time()
        pilot.save(self.path)
        return max(value for _, value in pilot.curve)
