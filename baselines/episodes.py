"""Which episodes a comparison runs, and running them within a bounded memory."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import repeat
from typing import Any

from baselines.aims.practice import FIRST_EVALUATION_SEED
from mixed_traffic_env import Config, Episode, InputError, Trace, rollout
from mixed_traffic_env.episodes.recorder import too_large
from mixed_traffic_env.episodes.simulators import simulator_named
from mixed_traffic_env.road.heads import Waves
from mixed_traffic_env.support.checks import whole_number

TYPICAL_AMONG = 32  # episodes
MAX_EPISODES = 100_000
NUMBERS_TO_A_BATCH = 20_000_000  # 160 MB


def evaluation_seeds(config: Config, episodes: int | None, seed: int) -> list[int]:
    """Return block number `seed` of the seeds that nothing is trained or tuned on."""
    if episodes is None:
        episodes = config.study_record.episodes if is_random(config) else 1
    count = whole_number("episodes", episodes, 1, MAX_EPISODES)
    first = FIRST_EVALUATION_SEED + count * whole_number("seed", seed, 0, 2**32)
    return list(range(first, first + count))


def typical_seed(config: Config, seeds: Sequence[int]) -> int:
    """Return the episode to draw: among the first, that of the human drivers' median return."""
    if len(seeds) == 1 or not is_random(config):
        return seeds[0]
    episodes = run_episodes(config, None, seeds[:TYPICAL_AMONG])
    returns = sorted((episode.reward.sum(), episode.seed) for episode in episodes)
    return returns[(len(returns) - 1) // 2][1]


def is_random(config: Config) -> bool:
    """Return whether two seeds can give two different episodes."""
    motion = _motion(config)
    waves = isinstance(motion, Waves) and motion.amplitude[0] != motion.amplitude[1]
    noise = config.has_driver_chance or config.has_sensor_noise
    return bool(waves or noise or config.random_drivers or config.scenario.seeded)


def episode_duration(config: Config) -> float:
    """Return an episode's length in s; for a scenario whose length varies, that of one draw."""
    return config.duration or _motion(config).duration


def scenario_name(config: Config) -> str:
    """Return the name of the head's scenario or recording."""
    if isinstance(config.head, tuple):
        return f"{len(config.head)} recordings"
    return legible(config.head.name if isinstance(config.head, Trace) else config.head)


def legible(name: str) -> str:
    """Return text that UTF-8 can hold. A file's name that is not UTF-8 is read as Latin-1."""
    latin = re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), name)
    return latin.encode(errors="replace").decode()


def _motion(config: Config) -> Trace | Waves:
    return config.scenario.motion(0, config.equilibrium_speed, config.head_options)


def check_fits(config: Config, duration: float, kept: int = 0, remedy: str = "") -> None:
    """Refuse an episode that does not fit in memory, beside `kept` others of its size."""
    if excess := too_large(_numbers(config, duration), kept=kept):
        remedy = remedy or "use fewer vehicles, a shorter duration or a larger dt"
        raise InputError(
            f"an episode of {config.n_vehicles:,} cars and {duration / config.dt:,.0f} steps "
            f"needs about {excess}; {remedy}"
        )


def _numbers(config: Config, duration: float) -> float:
    return (duration / config.dt + 1) * (3 * config.n_vehicles + 10)


def run_episodes(
    config: Config,
    policy: Any,
    seeds: Sequence[int],
    heads: Sequence[Trace] | None = None,
    progress: Callable[[float], object] | None = None,
    simulator: str = "engine",
) -> Iterator[Episode]:
    """Yield each seed's episode. `progress` gets how many episodes' worth each step has done."""
    duration = heads[0].duration if heads else episode_duration(config)
    check_fits(config, duration)
    steps, report = duration / config.dt, progress or (lambda share: None)
    size = max(int(NUMBERS_TO_A_BATCH / _numbers(config, duration)), 1)
    size = size if simulator_named(simulator).batches else 1
    for start in range(0, len(seeds), size):
        batch = slice(start, start + size)
        shares = repeat(len(seeds[batch]) / steps, int(steps))
        progress = partial(_pass_on, report, shares)
        yield from rollout(
            config,
            policy,
            seeds[batch],
            heads and heads[batch],
            simulator=simulator,
            progress=progress,
        )
        report(sum(shares))  # episodes may end early


def _pass_on(report: Callable[[float], object], shares: Iterator[float], steps: int) -> None:
    report(next(shares, 0.0))
