"""What a controller's certificate claims, and which episodes that claim covers."""

import math
from typing import Any

from baselines.adversary.search import quiet_road
from mixed_traffic_env import Config, Episode
from mixed_traffic_env.episodes.simulators import simulator_named

OTHER_SIMULATOR = "It is about the engine's drivers and steps, and these are SUMO's."


class Cover:
    """A policy's certificate as it bears on one road. One that fails its check raises here.

    Attributes:
        statement: The claim in one sentence.
        gamma: The certified gain from the disturbance to the road's cost, or NaN.
        ride_gamma: The certified gain from the acceleration ahead to the CAV's, or NaN.
        caveats: Why it does not cover the road's episodes; empty if it can.
        search_caveats: The same for the quiet road of the worst-case search.
    """

    def __init__(self, policy: Any, config: Config, simulator: str = "engine") -> None:
        self._claim = claim = policy.claim
        self.statement = claim.statement
        self.gamma, self.ride_gamma = claim.cost_gamma, claim.ride_gamma
        self.caveats = tuple(policy.caveats(config))
        if self.bounds_cost and not simulator_named(simulator).our_humans:  # the cost includes them
            self.caveats += (OTHER_SIMULATOR,)
        self.search_caveats = tuple(policy.caveats(quiet_road(config))) if self.bounds_cost else ()

    @property
    def bounds_cost(self) -> bool:
        """Whether it bounds the gain that the worst-case search measures."""
        return not math.isnan(self.gamma)

    def share(self, episode: Episode) -> float:
        """Return the share of one of the road's episodes to which the certificate applies."""
        return 0.0 if self.caveats else float(self._claim.coverage(episode))

    def covers_motion(self, episode: Episode) -> bool:
        """Whether the certificate bounds the gain of an episode of the worst-case search."""
        applies = self.bounds_cost and not self.search_caveats
        return applies and self._claim.coverage(episode) == 1


def cover_of(policy: Any, config: Config, simulator: str) -> Cover | None:
    """Return the policy's `Cover`, or None if it has no certificate."""
    return Cover(policy, config, simulator) if getattr(policy, "certified", False) else None
