"""Whole episodes under a policy, run as one batch."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from typing import Any

from mixed_traffic_env.engine.start import Start, split_start
from mixed_traffic_env.envs.unwrapping import config_of, layers_of
from mixed_traffic_env.episodes.controllers import Controller as Controller
from mixed_traffic_env.episodes.controllers import as_controller
from mixed_traffic_env.episodes.controllers import check_controller as check_controller
from mixed_traffic_env.episodes.episode import Episode
from mixed_traffic_env.episodes.player import Player
from mixed_traffic_env.episodes.probing import reads_others
from mixed_traffic_env.episodes.simulators import simulator_named
from mixed_traffic_env.episodes.wrappers import warn_of_dropped
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.road.config import Config


def rollout(
    config: Any,
    policy: Any,
    seeds: Iterable[int],
    heads: Sequence[Trace] | None = None,
    *,
    start: Start | None = None,
    simulator: str = "engine",
    observations: bool = False,
    progress: Callable[[int], object] | None = None,
) -> list[Episode]:
    """Run the episode of each seed: the one that `env.reset(seed=seed)` begins.

    Args:
        config: The road, from `make_config`; or an env, whose wrappers then apply too.
        policy: An object with `predict`, which gets all episodes' observations at once; a function
            or callable object from one observation to an action; or a torch module. A
            Stable-Baselines3 model brings the view and statistics of the env that it holds.
            With None, humans drive the CAVs' cars.
        seeds: One for each episode.
        heads: A head motion for each seed, in place of `config.head`. The equilibrium moves or
            not as `config` says.
        start: `{"spacing": ..., "velocity": ...}`, or a list of these with one for each seed:
            the n gaps in m and speeds in m/s to begin with. What is left out stays as it was.
        simulator: "engine", or with the extra `sumo`, "sumo" or "sumo-two-lanes".
        observations: Whether the episodes carry `observation` and `action`, as for imitation.
        progress: Called with 1 after each step, as a progress bar's `update` expects.

    Example:
        >>> from mixed_traffic_env import make_config
        >>> start = {"spacing": [12, 20, 20], "velocity": [18, 15, 15]}
        >>> (episode,) = rollout(make_config(head="steady"), None, [0], start=start)
        >>> episode.spacing[[0, -1], 0].round().tolist()
        [12.0, 20.0]
    """
    if not (isinstance(config, Config) or hasattr(config, "step")):
        raise InputError(f"config={brief(config)}; give an env or make_config(...)")
    layers, config = layers_of(config), config_of(config)
    warn_of_dropped(layers, "the env")
    if policy is not None:
        policy = as_controller(policy, config, "the policy", layers=layers)
    if getattr(policy, "is_human", False):
        policy = None
    if not isinstance(seeds, Iterable) or not (seeds := list(seeds)):
        raise InputError(f"seeds={brief(seeds)}; give a list of one or more seeds")
    if heads is not None and [type(head) for head in heads] != [Trace] * len(seeds):
        raise InputError(f"heads={brief(heads)}; give a Trace for each of the {len(seeds)} seeds")
    kind, automated = simulator_named(simulator), policy is not None
    kind.check(config)
    if automated and kind.changes_lanes and reads_others(policy, config, config.cavs):
        raise InputError(
            "this controller reads other cars than the one ahead, and where cars change lanes "
            "their order is lost; use a radar-only controller, or one lane"
        )
    groups = [(seeds, heads, start)]
    if not kind.batches:
        starts = split_start(config, start, len(seeds))
        groups = [([seed], heads and [heads[k]], starts[k]) for k, seed in enumerate(seeds)]
    player = Player(config, policy, observations, progress)
    episodes: list[Episode] = []
    for own_seeds, own_heads, own_start in groups:
        with closing(kind(config, len(own_seeds), automated=automated, traces=own_heads)) as batch:
            episodes += player.episodes(batch, own_seeds, own_start, len(seeds) - len(episodes))
    return episodes
