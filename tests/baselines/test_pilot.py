"""The shipped pilots: their law, their link, and the targets that they were trained for."""

import math
from pathlib import Path

import numpy as np
import pytest

from baselines.controllers import build
from baselines.pilot import law
from baselines.pilot.controller import LawController
from baselines.pilot.stability import linearise, row_amplitudes
from baselines.pilot.weights import WEIGHT_COUNT, pilot_law
from mixed_traffic_env import Trace, make_config, measure, read_trace, rollout
from mixed_traffic_env.road.link import DEFAULT_LINK, Link

CAR = make_config("i24-car", safety_filter=False)
SILENCE = np.full(2, math.nan)
DRIVES = Path(__file__).parents[3] / "shared" / "traces" / "i24"
JAMS = [next(DRIVES.glob(f"*_{n}.csv"), None) for n in (5826, 7509, 8314, 6398)]


def shipped(name, config=CAR, cap=60):
    return build(name, config, max_gap=cap)[0].policy


def commands(compiled, readings, messages=SILENCE):
    step, constants, size = compiled
    memory = np.zeros(size)
    return [step(constants, memory, *reading, messages) for reading in readings]


@pytest.mark.parametrize("seed", range(5))
def test_any_weights_rest_on_the_spacing_curve(seed):
    compiled = pilot_law(np.random.default_rng(seed).normal(size=WEIGHT_COUNT), CAR, 60, True)
    for speed in (0.0, 9.0, 31.0):
        reading = law.steady_gap(compiled.constants, speed), speed, speed
        assert np.abs(commands(compiled, [reading] * 80, np.full(2, speed))).max() < 1e-9


@pytest.mark.parametrize("name", ["pilot", "pilot-connected"])
@pytest.mark.parametrize("cap", [40, 50, 60, 90, 120])
def test_it_is_sane_far_away_and_at_rest(name, cap):
    compiled = shipped(name, cap=cap).controller.compiled_law
    assert commands(compiled, [(250.0, 25.0, 25.0)] * 20)[-1] > 0.3
    towards_a_standing_car = [(100.0 - 2 * k, 20.0, 0.0) for k in range(20)]
    assert commands(compiled, towards_a_standing_car)[-1] < -(20**2) / (2 * 62)
    moving_off = [(5.0, 0.0, 0.0)] * 10 + [(5.0, 0.0, 0.14 * k) for k in (1, 2, 3)]
    assert commands(compiled, moving_off)[-1] > 0.03


@pytest.mark.parametrize("nonsense", [math.inf, -math.inf, 1e9, -50.0])
def test_impossible_messages_are_not_heard(nonsense):
    compiled, readings = shipped("pilot-connected").controller.compiled_law, [(30, 15, 14)] * 50
    alone = commands(compiled, readings)
    assert commands(compiled, readings, np.full(2, nonsense)) == alone
    assert commands(compiled, readings, np.full(2, 5.0)) != alone


@pytest.mark.parametrize("heard", [False, True])
def test_the_linearised_row_predicts_the_engine(heard):
    road = CAR.replace(n_vehicles=8, cavs=tuple(range(1, 9)), gap_noise=0, speed_noise=0)
    compiled, link = shipped("pilot-connected").controller.compiled_law, Link(loss=0)
    time, periods = np.arange(0, 400, 0.05), np.array([20.0, 40.0])
    heads = [Trace(time, 15 + 0.01 * np.sin(2 * np.pi * time / period)) for period in periods]
    start = {"spacing": [law.steady_gap(compiled.constants, 15)] * 8}
    policy = LawController(road, compiled, link if heard else Link(loss=1))
    episodes = rollout(road, policy, [0, 1], heads, start=start)
    measured = np.array([np.ptp(one.acceleration[-800:], axis=0) for one in episodes]).T
    predicted = row_amplitudes(linearise(compiled.constants, [15.0], heard), road, link, periods)
    # The first two cars hear fewer senders than the model's, so compare the gain further back.
    assert measured[7] / measured[5] == pytest.approx(predicted[7, 0] / predicted[5, 0], rel=0.04)


@pytest.mark.parametrize("name", ["pilot", "pilot-connected"])
@pytest.mark.parametrize("cap", [40, 60, 120])
def test_fifty_in_a_row_grow_no_small_wave(name, cap):
    for entry in build(name, CAR, max_gap=cap):
        constants = entry.policy.controller.compiled_law.constants
        for heard in (False, True):
            linear = linearise(constants, np.linspace(5, 30, 11), heard)
            assert row_amplitudes(linear, CAR, DEFAULT_LINK, np.geomspace(10, 200, 30)).max() < 1.2


@pytest.mark.skipif(None in JAMS, reason="the I-24 recordings are not shipped")
@pytest.mark.parametrize(("name", "least"), [("pilot", 0.12), ("pilot-connected", 0.15)])
def test_the_saving_on_the_recorded_jams(name, least):
    heads, seeds = [read_trace(path, speed_unit="km/h") for path in JAMS], [1_000_000] * 4
    humans, ours = (
        [*map(measure, rollout(CAR, one, seeds, heads))] for one in (None, shipped(name))
    )
    pairs = list(zip(humans, ours, strict=True))
    assert (
        np.mean([human["energy_per_km"] / own["energy_per_km"] - 1 for human, own in pairs]) > least
    )
    for human, own in pairs:
        assert not own["collision"] and own["max_cav_gap_m"] <= 60
        assert own["distance_m"] >= 0.985 * human["distance_m"]
        assert own["cav_max_brake_mps2"] <= 2.5 and own["cav_rms_jerk_mps3"] <= 0.25
        assert own["cav_min_time_gap_s"] >= 0.8
