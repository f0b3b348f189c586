"""Gymnasium environments for automated cars among human drivers.

Importing the package registers `MixedPlatoon-v0`, `MixedRing-v0` and `MixedJam-v0`. For
reinforcement learning, start with `gym.make("MixedPlatoon-v0", setup="rl")`.
"""

import sys
from typing import Any

import gymnasium
from gymnasium.envs.registration import load_env_creator

from mixed_traffic_env import sumo
from mixed_traffic_env.episodes.connected import Connected
from mixed_traffic_env.episodes.metrics import measure, register_metric
from mixed_traffic_env.episodes.running import Episode, rollout
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.onboard.car import Onboard
from mixed_traffic_env.recordings import (
    PlatoonLog,
    RecordingWarning,
    read_field,
    read_platoon,
    read_trace,
)
from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.road.car import Car
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.drivers import register_driver
from mixed_traffic_env.road.heads import register_head
from mixed_traffic_env.road.link import Link
from mixed_traffic_env.road.setups import Setup, make_config, save_setup
from mixed_traffic_env.sumo import corridor_env
from mixed_traffic_env.support.checks import require
from mixed_traffic_env.support.moved import Forwarder

_TASK = "baselines.jam_task"  # it needs the trip guard, so it is loaded only when it is made

__version__ = "0.2.0"
__all__ = [
    "Car",
    "Config",
    "Connected",
    "Episode",
    "InputError",
    "Link",
    "Onboard",
    "PlatoonLog",
    "RecordingWarning",
    "Trace",
    "corridor_env",
    "make_config",
    "measure",
    "parallel_env",
    "read_field",
    "read_platoon",
    "read_trace",
    "register_driver",
    "register_head",
    "register_metric",
    "rollout",
    "save_setup",
    "sumo",
]


def parallel_env(setup: Setup = None, *, render_mode: str | None = None, **fields: Any) -> Any:
    """Return the road as a PettingZoo `ParallelEnv`, with the agent `cav_i` for each CAV i.

    All agents end together. They get the same reward, unless it is "own-cost", "own-energy" or a
    function that returns shape (batch, CAVs). With a radar view, or a function that returns shape
    (batch, CAVs, k), each sees only its own part; with any other view, each sees all of it.
    `state()` is the full observation. It needs the `multi` extra.

    Args:
        setup: A set-up's name, a TOML file or a `Config`; or "jam-task", which is `MixedJam-v0`
            with eight agents among 200 cars, and takes that env's keywords.
        render_mode: "rgb_array" or "human".
        fields: Fields of `Config`.

    Example:
        >>> env = parallel_env("rl", n_vehicles=6, cavs=[1, 4], observation="scaled-radar")
        >>> observations, infos = env.reset(seed=0)
        >>> env.agents, observations["cav_4"].shape
        (['cav_1', 'cav_4'], (3,))
    """
    require("parallel_env", "multi")
    from mixed_traffic_env.envs.parallel import MixedTrafficParallelEnv

    if setup == "jam-task":
        return load_env_creator(f"{_TASK}.parallel:JamParallelEnv")(
            render_mode=render_mode, **fields
        )
    return MixedTrafficParallelEnv(setup, render_mode=render_mode, **fields)


sys.meta_path.append(Forwarder())
for _road in ("Platoon", "Ring"):
    gymnasium.register(
        f"Mixed{_road}-v0",
        entry_point=f"mixed_traffic_env.envs.single:Mixed{_road}Env",
        vector_entry_point=f"mixed_traffic_env.envs.vector:Mixed{_road}VectorEnv",
    )
gymnasium.register(
    "MixedJam-v0",
    entry_point=f"{_TASK}.envs:MixedJamEnv",
    vector_entry_point=f"{_TASK}.envs:MixedJamVectorEnv",
)
