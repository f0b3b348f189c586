"""Another path to `mixed_traffic_env.road.observations`."""

from mixed_traffic_env.road.observations import *  # noqa: F403
