"""Measure in SUMO what remains of each controller's saving on `i24-car` when cars cut in.

    python scripts/sumo_savings.py lanes [DRIVE.csv ... --speed-unit km/h] [--controllers pilot acc]
    python scripts/sumo_savings.py rates
    python scripts/sumo_savings.py agreement

`lanes` gives the saving against humans, on one lane in our engine and on two lanes of 200 cars each
in SUMO, with the safety filter off. `rates` sets the two lanes' cut-ins beside those of real
drives. `agreement` sets SUMO's humans beside ours on one lane. Without drives the heads are made-up
jams, of seeds that no evaluation uses.

An episode on two lanes takes about 20 s, so each is written to `--out` as it ends, and a second run
goes on where the first one stopped. Delete that file after changing a controller.
"""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from baselines.controllers import build
from mixed_traffic_env import Config, make_config, measure, read_trace, rollout
from mixed_traffic_env.episodes.in_sumo import scene, simulator
from mixed_traffic_env.road import observations as part
from mixed_traffic_env.support.files import write_whole

FIRST_SEED = 900
ONE = make_config("i24-car", safety_filter=False)
TWO = ONE.replace(n_vehicles=400, cavs=range(1, 400, 25))  # in turn in the two lanes
TIME_GAPS = [1, 2, 3, 4, 6]  # s
# Lasting drops of the radar's gap a km, between those time gaps, in 758 km of CIRCLES' I-24 drives.
REAL_CUT_INS = [0.11, 0.25, 0.40, 0.75]


class EachLane:
    """Lets a controller of ONE drive TWO: each lane's CAVs are one platoon, and hear each other."""

    def __init__(self, policy: Any) -> None:
        self.policy = policy
        self.places = np.array(ONE.cavs) - 1
        self.cavs = np.reshape(TWO.cavs, (-1, 2)).T - 1  # a row for each lane

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        (road,), places, cavs = observation, self.places, self.cavs
        ahead = np.r_[road[part.HEAD_ERROR], road[part.SPEED_ERRORS]][cavs]
        lanes = np.zeros((2, part.observation_size(ONE.n_vehicles)), np.float32)
        lanes[part.GAP_ERRORS][:, places] = road[part.GAP_ERRORS][cavs]
        lanes[part.SPEED_ERRORS][:, places] = road[part.SPEED_ERRORS][cavs]
        lanes[part.SPEED_ERRORS][:, places[1:] - 1] = ahead[:, 1:]
        lanes[part.HEAD_ERROR] = ahead[:, 0]
        lanes[part.EQUILIBRIUM_SPEED] = road[part.EQUILIBRIUM_SPEED]
        actions, state = self.policy.predict(
            lanes, state=state, episode_start=episode_start.repeat(2), deterministic=deterministic
        )
        return actions.T.reshape(1, -1), state


@dataclass
class Episodes:
    """Plays an episode behind each head, unless the file `out` holds it. None is a made-up jam."""

    heads: list[Any]
    out: Path

    def metrics(self, label: str, config: Config, policy: Any, simulator: str) -> pd.DataFrame:
        """Return a row for each head."""
        done, rows = json.loads(self.out.read_text()) if self.out.exists() else {}, []
        for seed, head in enumerate(self.heads, FIRST_SEED):
            key = f"{label}, {simulator}, {head.name if head else 'jam'}, seed {seed}"
            if key not in done:
                (episode,) = rollout(config, policy, [seed], head and [head], simulator=simulator)
                done[key] = measure(episode)
                write_whole(self.out, json.dumps(done, indent=1))
            rows.append(done[key])
        return pd.DataFrame(rows)


def agreement(episodes: Episodes) -> None:
    """Print by how many percent SUMO's humans differ from ours."""
    ours, theirs = (episodes.metrics("human", ONE, None, name) for name in ("engine", "sumo"))
    names = ["energy_per_km", "distance_m", "throughput_vph", "cav_mean_gap_m"]
    print((100 * (theirs[names] / ours[names] - 1)).round(2))


def rates(heads: list[Any]) -> None:
    """Print how often cars cut in ahead of probes, which each keep one time gap."""
    config = ONE.replace(n_vehicles=100, cavs=range(3, 94, 5), safety_filter=True)
    radar, wanted = part.Radar(config), np.resize([1.2, 2.2, 3.2, 4.6], len(config.cavs))

    def probes(observation: Any) -> Any:
        gap, speed, speed_ahead = radar(observation)
        return config.to_action((speed_ahead - speed + 0.15 * (gap - 3 - wanted * speed)) / wanted)

    cut_ins, km = np.zeros((2, len(REAL_CUT_INS)))
    for seed, head in enumerate(heads, FIRST_SEED):
        (episode,) = rollout(config, probes, [seed], head and [head], simulator="sumo-two-lanes")
        gap, speed = episode.spacing[:, config.is_cav], episode.velocity[:-1, config.is_cav]
        time_gap = gap[:-1] / np.maximum(speed, 1e-3)
        cut_ins += np.histogram(time_gap[np.diff(gap, axis=0) < -5], TIME_GAPS)[0]
        km += np.histogram(time_gap, TIME_GAPS, weights=speed * config.dt / 1000)[0]
    columns = {"km": km, "cut-ins a km": cut_ins / km, "on the I-24": REAL_CUT_INS}
    print(
        pd.DataFrame(columns, pd.IntervalIndex.from_breaks(TIME_GAPS, name="time gap, s")).round(2)
    )


def saving(humans: pd.DataFrame, ours: pd.DataFrame, key: str = "energy_per_km") -> str:
    """Return the mean rise of the distance on a gram in percent, and its range over the heads."""
    savings = 100 * (humans[key] / ours[key] - 1)
    return f"{savings.mean():.1f} ({savings.min():.1f} to {savings.max():.1f})"


def lanes(episodes: Episodes, controllers: list[str], caps: list[float], eagerness: float) -> None:
    """Print a row for each controller and cap."""

    def both(label: str, policy: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
        wide = f"{label}, eagerness {eagerness:g}", TWO, policy and EachLane(policy)
        one = episodes.metrics(label, ONE, policy, "engine")
        return one, episodes.metrics(*wide, "sumo-two-lanes")

    alone, among = both("human", None)
    print(
        f"Humans burn {alone.energy_per_km.mean():.1f} g/km on one lane, and "
        f"{among.energy_per_km.mean():.1f} on two, with {among.lane_changes_per_km.mean():.2f} "
        f"lane changes a km and {among.collision.sum()} collisions.\n"
        "| controller | cap m | one lane % | two lanes % | by SUMO's model % | distance % "
        "| lane changes a km | cut-ins a km | least gap m | hardest braking | collisions |\n"
        f"{'|---' * 11}|"
    )
    for name in controllers:
        for cap in caps:
            one, two = both(f"{name} at {cap:g} m", build(name, ONE, max_gap=cap)[0].policy)
            print(
                f"| `{name}` | {cap:g} | {saving(alone, one)} | {saving(among, two)} "
                f"| {saving(among, two, 'sumo_fuel_g_per_km')} "
                f"| {100 * (two.distance_m / among.distance_m).mean():.1f} "
                f"| {two.lane_changes_per_km.mean():.2f} "
                f"| {1000 * (two.cut_ins / two.distance_m).mean() / len(TWO.cavs):.2f} "
                f"| {two.min_cav_gap_m.min():.1f} | {two.cav_max_brake_mps2.max():.1f} "
                f"| {two.collision.sum()} |",
                flush=True,
            )


def main() -> None:
    """Run one of the three parts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["lanes", "rates", "agreement"])
    parser.add_argument("drives", nargs="*")
    parser.add_argument("--speed-unit")
    parser.add_argument("--jams", type=int, default=3)
    everyone = ["pilot", "pilot-connected", "acc", "hinf-trip"]
    parser.add_argument("--controllers", nargs="*", default=everyone)
    parser.add_argument("--max-gaps", nargs="+", type=float, default=[ONE.gap_cap])
    parser.add_argument(
        "--eagerness", type=float, default=1, help="scales the humans' wish to change lanes"
    )
    parser.add_argument("--out", type=Path, default=Path("results/sumo-savings.json"))
    options = parser.parse_args()
    scene.SPEED_GAIN *= options.eagerness
    simulator.WISHES_PER_KM *= options.eagerness
    heads: list[Any] = [read_trace(path, speed_unit=options.speed_unit) for path in options.drives]
    episodes = Episodes(heads or [None] * options.jams, options.out)
    if options.part == "agreement":
        agreement(episodes)
    elif options.part == "rates":
        rates(episodes.heads)
    else:
        lanes(episodes, options.controllers, options.max_gaps, options.eagerness)


if __name__ == "__main__":
    main()
