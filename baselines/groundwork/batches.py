"""Which episodes a comparison runs, and running them within a bounded memory."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from baselines.groundwork.checks import whole_number
from baselines.groundwork.practice import FIRST_EVALUATION_SEED
from mixed_traffic_env import Config, Episode, Trace, rollout
from mixed_traffic_env.road.heads import Waves

DEFAULT_EPISODES = 32
MAX_EPISODES = 100_000
NUMBERS_TO_A_BATCH = 20_000_000  # 160 MB
TIMED_DECISIONS = 1000


def evaluation_seeds(config: Config, episodes: int | None, seed: int) -> list[int]:
    """Return block number `seed` of the seeds that nothing is trained or tuned on."""
    if episodes is None:
        episodes = DEFAULT_EPISODES if is_random(config) else 1
    count = whole_number("episodes", episodes, 1, MAX_EPISODES)
    first = FIRST_EVALUATION_SEED + count * whole_number("seed", seed, 0, 2**32)
    return list(range(first, first + count))


def typical_seed(config: Config, seeds: Sequence[int]) -> int:
    """Return the episode to draw: among the first, that of the human drivers' median return."""
    if len(seeds) == 1 or not is_random(config):
        return seeds[0]
    episodes = run_episodes(config, None, seeds[:DEFAULT_EPISODES])
    returns = sorted((episode.reward.sum(), episode.seed) for episode in episodes)
    return returns[(len(returns) - 1) // 2][1]


def is_random(config: Config) -> bool:
    """Return whether two seeds can give two different episodes."""
    motion = _motion(config)
    waves = isinstance(motion, Waves) and motion.amplitude[0] != motion.amplitude[1]
    noise = config.driver_noise or config.sensor_noise
    return bool(waves or noise or config.random_drivers or config.scenario.seeded)


def episode_duration(config: Config) -> float:
    """Return an episode's length in s; for a scenario whose length varies, that of one draw."""
    return config.duration or _motion(config).duration


def scenario_name(config: Config) -> str:
    """Return the name of the head's scenario or recording."""
    return config.head.name if isinstance(config.head, Trace) else config.head


def _motion(config: Config) -> Trace | Waves:
    return config.scenario.motion(0, config.equilibrium_speed, config.head_options)


def run_episodes(
    config: Config,
    policy: Any,
    seeds: Sequence[int],
    heads: Sequence[Trace] | None = None,
    progress: Callable[[float], object] | None = None,
) -> Iterator[Episode]:
    """Yield each seed's episode. `progress` gets how many episodes' worth each step has done."""
    steps = (heads[0].duration if heads else episode_duration(config)) / config.dt
    size = max(int(NUMBERS_TO_A_BATCH / ((steps + 1) * (3 * config.n_vehicles + 10))), 1)
    report = progress or (lambda share: None)
    for start in range(0, len(seeds), size):
        batch = slice(start, start + size)
        shares = repeat(len(seeds[batch]) / steps, int(steps))
        tick = partial(_pass_on, report, shares)
        yield from rollout(config, policy, seeds[batch], heads and heads[batch], progress=tick)
        report(sum(shares))  # episodes may end early


def _pass_on(report: Callable[[float], object], shares: Iterator[float], steps: int) -> None:
    report(next(shares, 0.0))


class Stopwatch:
    """A policy that remembers its first episode's observations, to time decisions on them."""

    def __init__(self, policy: Any) -> None:
        self.policy = policy
        self.seen: list[np.ndarray] = []
        self.batches = 0

    def predict(self, observation: np.ndarray, **arguments: Any) -> Any:
        """Pass the call on."""
        if len(self.seen) < TIMED_DECISIONS:
            self.batches += bool(arguments["episode_start"][0])
            if self.batches == 1:
                self.seen.append(observation[:1].copy())
        return self.policy.predict(observation, **arguments)

    def decision_seconds(self) -> float:
        """Return the mean CPU time of `predict` on one observation, as a car would call it."""
        state, starts = None, np.arange(len(self.seen))[:, None] == 0
        began = time.thread_time()
        for observation, start in zip(self.seen, starts, strict=True):
            _, state = self.policy.predict(
                observation, state=state, episode_start=start, deterministic=True
            )
        return (time.thread_time() - began) / len(self.seen)
