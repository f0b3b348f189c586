"""What a controller's certificate claims, and which episodes that claim covers."""

import math
from typing import Any

from baselines.adversary.search import quiet_road
from mixed_traffic_env import Config, Episode

OTHER_SIMULATOR = "It is about the engine's drivers and steps, and these are SUMO's."


class Cover:
    """A policy's certificate as it bears on one road. One that fails its check raises here.

    Attributes:
        statement: The claim in one sentence.
        ride: Whether it is about a CAV's own ride, and not about the road's cost.
        gamma: The certified gain |z| / |w|; NaN for a claim about the ride.
        ride_gamma: The certified gain from the acceleration ahead to the CAV's, or else NaN.
        caveats: Why it does not cover the road's episodes; empty if it can.
        search_caveats: The same for the quiet road of the worst-case search.
    """

    def __init__(self, policy: Any, config: Config, simulator: str = "engine") -> None:
        self._claim = claim = policy.claim
        self.statement, self.ride = claim.statement, getattr(claim, "ride", False)
        self.gamma = math.nan if self.ride else claim.gamma
        self.ride_gamma = claim.gamma if self.ride else math.nan
        self.caveats = tuple(policy.caveats(config))
        if simulator != "engine" and not self.ride:
            self.caveats += (OTHER_SIMULATOR,)
        self.search_caveats = tuple(policy.caveats(quiet_road(config)))

    def share(self, episode: Episode) -> float:
        """Return the share of one of the road's episodes to which the certificate applies."""
        return 0.0 if self.caveats else float(self._claim.coverage(episode))

    def covers_motion(self, episode: Episode) -> bool:
        """Whether the certificate bounds the gain of an episode of the worst-case search."""
        return not (self.ride or self.search_caveats) and self._claim.coverage(episode) == 1
