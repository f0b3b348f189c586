"""What a controller's certificate claims, and which episodes that claim covers."""

from dataclasses import dataclass
from typing import Any

from baselines.controllers import Contestant
from mixed_traffic_env import Config, Episode


@dataclass(frozen=True)
class Claim:
    """A certified gain."""

    gamma: float
    statement: str
    caveats: tuple[str, ...]
    search_caveats: tuple[str, ...]
    policy: Any

    def covers(self, episode: Episode) -> bool:
        return False


def claim_of(contestant: Contestant, config: Config) -> Claim | None:
    if contestant.gamma is None:
        return None
    return Claim(contestant.gamma, "", (), (), contestant.policy)
