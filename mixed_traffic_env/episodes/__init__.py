"""Whole episodes under a policy, and their metrics."""

from mixed_traffic_env.episodes.episode import Episode
from mixed_traffic_env.episodes.running import Controller, rollout

__all__ = ["Controller", "Episode", "rollout"]
