"""What a controller's certificate claims, and which episodes that claim covers."""

from typing import Any

from baselines.adversary.search import quiet_road
from mixed_traffic_env import Config, Episode


class Cover:
    """A policy's certificate as it bears on one road. One that fails its check raises here.

    Attributes:
        gamma, statement: The certified gain, and the claim in one sentence.
        caveats: Why it does not cover the road's episodes; empty if it can.
        search_caveats: The same for the quiet road of the worst-case search.
    """

    def __init__(self, policy: Any, config: Config) -> None:
        self._claim = claim = policy.claim
        self.gamma, self.statement = claim.gamma, claim.statement
        self.caveats = tuple(policy.caveats(config))
        self.search_caveats = tuple(policy.caveats(quiet_road(config)))

    def covers(self, episode: Episode) -> bool:
        """Whether the certificate applies to one of the road's episodes."""
        return not self.caveats and self._claim.coverage(episode) == 1

    def covers_motion(self, episode: Episode) -> bool:
        """Whether the certificate applies to an episode of the worst-case search."""
        return not self.search_caveats and self._claim.coverage(episode) == 1
