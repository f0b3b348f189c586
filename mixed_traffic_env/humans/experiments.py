"""Two published experiments with real drivers, repeated with a set-up's humans."""

from typing import NamedTuple

import numpy as np

from mixed_traffic_env.episodes.episode import Episode
from mixed_traffic_env.episodes.running import rollout
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.humans.roads import humans_of
from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.numerics import Array

SETTLING, MEASURING = 200.0, 500.0  # s
SEEDS = range(8)
# Behind a steady leader, oscillations grow concavely along the row (Jiang et al. 2014).
LEADER_SPEED, ROW = 50 / 3.6, 50
# On the ring of Stern et al. (2018), waves arise by themselves. The ranges span its three runs.
RING_CARS, RING_LENGTH = 22, 260.0
RING_DEVIATION, RING_FLOW = (2.4, 3.9), (1755.0, 1828.0)  # m/s, and cars an hour


class RingRun(NamedTuple):
    """The deviation of all speeds in m/s, the cars an hour, and the first episode."""

    deviation: float
    flow: float
    episode: Episode


def growth(config: Config) -> Array:
    """Return each follower's deviation of speed in m/s, behind a leader at a steady 50 km/h."""
    leader = Trace([0, SETTLING + MEASURING], [LEADER_SPEED] * 2)
    episodes = rollout(humans_of(config, ROW), None, SEEDS, [leader] * len(SEEDS))
    return np.asarray(np.mean([_settled(episode).std(axis=0) for episode in episodes], axis=0))


def ring(config: Config, seeds: range = SEEDS) -> RingRun | None:
    """Drive Stern's ring, or return None if these drivers' gaps do not fit on it."""
    track = {"road": "ring", "ring_length": RING_LENGTH, "duration": SETTLING + MEASURING}
    try:
        road = humans_of(config, RING_CARS, **track)
    except InputError:
        return None
    speeds = np.full(RING_CARS, road.equilibrium_speed)
    speeds[0] *= 0.9  # or drivers without noise would never leave even an unstable flow
    episodes = rollout(road, None, seeds, start={"velocity": speeds})
    deviation = np.mean([_settled(episode).std() for episode in episodes])
    speed = np.mean([_settled(episode).mean() for episode in episodes])
    return RingRun(float(deviation), float(3600 * speed * RING_CARS / RING_LENGTH), episodes[0])


def _settled(episode: Episode) -> Array:
    """Return the speeds after the start; if a collision came early, those of the later half."""
    return episode.velocity[episode.time >= min(SETTLING, episode.time[-1] / 2)]
