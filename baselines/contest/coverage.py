"""What a controller's certificate claims, and which episodes that claim covers."""

from dataclasses import dataclass
from typing import Any

from baselines.adversary.search import quiet_road
from baselines.controllers import Contestant
from hinf_pi import Policy
from mixed_traffic_env import Config, Episode


@dataclass(frozen=True)
class Cover:
    """A certificate that has been checked, as it bears on one road.

    Attributes:
        gamma: The certified gain.
        statement: The model and the region that it is certified on.
        caveats: Why it does not cover the road's episodes; empty if it can.
        search_caveats: The same for the quiet road of the worst-case search.
        proof: The policy's own claim, which knows the region.
    """

    gamma: float
    statement: str
    caveats: tuple[str, ...]
    search_caveats: tuple[str, ...]
    proof: Any

    def covers(self, episode: Episode) -> bool:
        """Whether the certificate applies to one of the road's episodes."""
        return not self.caveats and self._within(episode)

    def covers_motion(self, episode: Episode) -> bool:
        """Whether the certificate applies to an episode of the worst-case search."""
        return not self.search_caveats and self._within(episode)

    def _within(self, episode: Episode) -> bool:
        overruled = episode.filtered.any() or episode.limited.any()
        return not (overruled or episode.collision) and bool(self.proof.contains(episode.state))


def cover_of(contestant: Contestant, config: Config) -> Cover | None:
    """Return the claim of a policy from `hinf_pi`; one whose certificate fails raises here."""
    policy = contestant.policy
    if not isinstance(policy, Policy) or not policy.certified:
        return None
    caveats = (tuple(policy.caveats(road)) for road in (config, quiet_road(config)))
    return Cover(policy.gamma, policy.claim.statement, next(caveats), next(caveats), policy.claim)
