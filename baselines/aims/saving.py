"""The aim "saving": distance on the energy used, within the cap, without collision or delay."""

from collections.abc import Sequence

import numpy as np

from baselines.aims.drives import Drives, Tally
from baselines.aims.practice import jam_road, sketch_of
from mixed_traffic_env import Config

LEAST_DISTANCE = 0.97  # of the humans'
PAST_CAP, TOO_SHORT = 2.0, 10.0  # penalties, for shares of the cap and of the distance
DRIVES, FINAL_DRIVES = 8, 16
SPARE_GAP = 2.0  # m below the cap, on the final drives


def road_for(config: Config) -> Config:
    """Return all of `config` that the aim depends on."""
    return jam_road(config)


class Judge:
    """The road's own episodes, set against those of humans alone."""

    def __init__(self, road: Config, seeds: Sequence[int], max_gap: float) -> None:
        self.drives = [Drives(road.replace(warmup=0), seeds, None)]
        self.max_gap = self.free_gap = max_gap

    def score(self, tallies: Sequence[Tally]) -> float:
        """Return the mean saving, less penalties.

        The cap must hold on every drive, and the distance on three in four: behind the slowest
        heads, the length of the gaps alone is more than 3% of the way.
        """
        (own,), humans = tallies, self.drives[0].humans
        share = own.distance / humans.distance
        # A drive on which either used no energy has no saving.
        defined = (own.energy > 0) & (humans.energy > 0)
        economy = np.divide(share * humans.energy, own.energy, np.ones(len(share)), where=defined)
        past = max(own.largest_gap.max() / self.max_gap - 1, 0)
        short = max(LEAST_DISTANCE - np.quantile(share, 0.25), 0)
        collided = np.mean(own.smallest_gap <= 0)
        return float(economy.mean() - 1 - PAST_CAP * past - TOO_SHORT * short - collided)


def trials(road: Config, max_gap: float) -> tuple[list[Judge], list[Judge]]:
    """Return the drives to search on, and the new ones that choose among the best."""
    final = Judge(road, range(DRIVES, DRIVES + FINAL_DRIVES), max_gap - SPARE_GAP)
    return [Judge(sketch_of(road), range(DRIVES), max_gap)], [final]
