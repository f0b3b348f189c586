"""Gymnasium environments for automated cars among human drivers.

Importing the package registers `MixedPlatoon-v0` and `MixedRing-v0`.
"""

import sys

import gymnasium

from mixed_traffic_env.episodes.metrics import measure
from mixed_traffic_env.episodes.running import Episode, rollout
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings import PlatoonLog, RecordingWarning, read_platoon, read_trace
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.drivers import register_driver
from mixed_traffic_env.road.heads import register_head
from mixed_traffic_env.road.setups import make_config, save_setup
from mixed_traffic_env.road.trace import Trace
from mixed_traffic_env.support.moved import Forwarder

__all__ = [
    "Config",
    "Episode",
    "InputError",
    "PlatoonLog",
    "RecordingWarning",
    "Trace",
    "make_config",
    "measure",
    "read_platoon",
    "read_trace",
    "register_driver",
    "register_head",
    "rollout",
    "save_setup",
]

sys.meta_path.append(Forwarder())
for _road in ("Platoon", "Ring"):
    gymnasium.register(
        f"Mixed{_road}-v0",
        entry_point=f"mixed_traffic_env.envs.single:Mixed{_road}Env",
        vector_entry_point=f"mixed_traffic_env.envs.vector:Mixed{_road}VectorEnv",
    )
