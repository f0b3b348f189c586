"""Seeded episodes stay as a release drove them. Its `episodes-COMMIT.json` never changes."""

import json
from pathlib import Path

import pytest

from baselines.controllers import build
from mixed_traffic_env import make_config, rollout

SMALL = {"n_vehicles": 30, "cavs": [1, 26]}
LATE = {"actuator_lag": 0.3, "message_delay": 0.2, "sensor_noise": 0.05}
CASES = {
    "paper": ("paper", {}, "acc-untuned"),
    "deep-lcc": ("deep-lcc", {}, "acc-untuned"),
    "flow-ring": ("flow-ring", {}, "human"),
    "i24 humans": ("i24", SMALL, "human"),
    "i24 hinf-trip": ("i24", SMALL, "hinf-trip"),
    "i24 late and noisy": ("i24", SMALL | LATE, "acc-untuned"),
}


def last_state(case):
    setup, fields, controller = CASES[case]
    config = make_config(setup, duration=60, **fields)
    (episode,) = rollout(config, build(controller, config)[0].policy, [7])
    return [*episode.spacing[-1].tolist(), *episode.velocity[-1].tolist()]


@pytest.mark.parametrize("case", CASES)
def test_an_episode_ends_where_it_did(case):
    pinned = json.loads(Path(__file__).with_name("episodes-91310ea.json").read_text())
    assert last_state(case) == pytest.approx(pinned[case], abs=1e-3)


@pytest.mark.parametrize("name", ["human", "pilot", "pilot-connected", "acc", "acc-connected"])
def test_an_episode_on_the_real_car_ends_where_it_did(name):
    pinned = json.loads(Path(__file__).with_name("episodes-8313b5f.json").read_text())
    config = make_config("i24-car", duration=60)
    (episode,) = rollout(config, build(name, config)[0].policy, [7])
    state = [*episode.spacing[-1, :30], *episode.velocity[-1, :30]]
    assert state == pytest.approx(pinned[f"i24-car {name}"], abs=1e-3)
