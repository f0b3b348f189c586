"""What a set-up is for. `Config.study` names one of these records, and nothing else chooses it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

CIRCLES_DRIVERS = {"v0": 45, "T": 1, "a": 1.3, "b": 2, "s0": 2}


@dataclass(frozen=True)
class Study:
    """The defaults of a comparison. The names are those of `baselines`' controllers.

    Attributes:
        line_up: Who enters. With none, those who suit the kind of road and of head.
        line_up_in_sumo: Who enters in SUMO, which is 20 times slower.
        episodes: How many episodes each drives, where two can differ.
        searches_worst_case: Whether the search runs. Its small waves say little of long drives.
        aim: What laws for trips are tuned for: the "saving" alone, or with a gentle "ride".
        trip_gamma: The gain that the trip guard proves.
        networks: Which shipped networks drive: those for an "ideal" car, for the real "car" among
            CIRCLES' humans, or for that car among "measured" humans.
        practice_heads: The made-up heads behind which laws for trips are trained and tuned.
        populations: The set-ups across whose humans they are. With none, the road's own.
        link: Whether a connected law hears the "next" two CAVs, or listens by "distance".
        caveat: What a report says of the humans.
    """

    line_up: tuple[str, ...] = ()
    line_up_in_sumo: tuple[str, ...] = ()
    episodes: int = 32
    searches_worst_case: bool = True
    aim: Literal["saving", "ride"] = "saving"
    trip_gamma: float = 1.05
    networks: Literal["ideal", "car", "measured"] = "ideal"
    practice_heads: tuple[str, ...] = ("jam",)
    populations: tuple[str, ...] = ()
    link: Literal["next", "distance"] = "next"
    caveat: str = ""


_I24 = Study(
    line_up=(
        "human",
        "hinf-trip",
        "spacing-curve",
        "acc",
        "follower-stopper",
        "pi-saturation",
        "ppo-radar",
    ),
    line_up_in_sumo=("human", "hinf-trip", "spacing-curve", "ppo-radar"),
    episodes=3,
    searches_worst_case=False,
    caveat="CIRCLES' humans grow far larger waves than those measured on I-24 (one lane, one "
    "morning, a smoothed field), so savings here can be several times those on i24-measured.",
)
_I24_CAR = replace(
    _I24,
    line_up=("human", "pilot", "pilot-connected", "acc", "acc-connected", "hinf-trip"),
    line_up_in_sumo=("human", "pilot", "acc"),
    aim="ride",
    networks="car",
)
STUDIES = {
    "general": Study(),
    "i24": _I24,
    "i24-car": _I24_CAR,
    "i24-measured": replace(
        _I24_CAR,
        line_up=("human", "pilot", "pilot-connected", "acc", "acc-connected"),
        trip_gamma=1.0,
        networks="measured",
        practice_heads=("waves", "jam"),
        populations=("i24-measured", "i24-measured-b", "i24-measured-c"),
        link="distance",
        caveat="The humans of i24-measured are fitted to one lane of I-24 on one morning, in a "
        "smoothed field; `mixed-traffic validate` checks any humans against your own road.",
    ),
}


def study_of_older(fields: Mapping[str, Any]) -> str:
    """Return the study of a configuration that was stored before it could name one."""
    if fields.get("cav_start") == "human":
        return "i24-car"
    return "i24" if fields.get("driver_params") == CIRCLES_DRIVERS else "general"
