"""Whole episodes under a policy, and their metrics."""

from mixed_traffic_env.episodes.running import Controller, Episode, rollout

__all__ = ["Controller", "Episode", "rollout"]
