"""Race controllers on a motorway of three lanes in SUMO, which jams at an on-ramp.

    python examples/motorway.py [--seeds 5] [--controller pilot] [--quick]

It needs the extra `sumo`, prints a table and writes motorway/report.html.
"""

import argparse

from baselines import corridor


def yielding(observation):
    """Your own controller: cruise control that eases off to let a car on the ramp in."""
    gap, speed, speed_ahead = observation[:3]
    to_merge, its_distance = observation[9:11]  # its own, and that of the next human to join
    time_gap = 1.8 if its_distance - to_merge < 50 and to_merge < 1000 else 1.2
    acceleration = 0.2 * (gap - 3 - time_gap * speed) + 0.6 * (speed_ahead - speed)
    return acceleration / (2.6 if acceleration > 0 else 4.5)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--controller", default="pilot")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--quick", action="store_true", help="one seed, and 20 s of traffic")
    arguments = parser.parse_args()
    size = (
        {"seeds": 1, "duration": 20, "jobs": 1} if arguments.quick else {"seeds": arguments.seeds}
    )
    controllers = [arguments.controller, yielding]
    print(corridor("ramp", controllers=controllers, cav_share=0.2, out="motorway", **size))
