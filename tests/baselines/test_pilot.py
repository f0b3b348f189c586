"""The pilots' two laws and their files, and the targets that the shipped ones were trained for."""

import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hinf_pi
from baselines.controllers import build, trained
from baselines.pilot import first_law, law
from baselines.pilot.controller import LawController
from baselines.pilot.file import NAMES, TrainedPilot
from baselines.pilot.weights import parts_of, pilot_law, weight_count
from mixed_traffic_env import (
    Car,
    InputError,
    Link,
    Trace,
    make_config,
    measure,
    read_field,
    read_trace,
    rollout,
)

CAR = make_config("i24-car", safety_filter=False)
MEASURED = make_config("i24-measured", safety_filter=False)
SILENCE = np.full(4, math.nan)
FIXTURES, SHARED = Path(__file__).parent / "fixtures", Path(__file__).parents[3] / "shared"
JAMS = [next(SHARED.glob(f"traces/i24/*_{n}.csv"), None) for n in (5826, 7509, 8314, 6398)]
FIELD = SHARED / "fields" / "i24_lane1_2024-05-17.npy"
IN_A_WAVE = [(35.0, 12.0, 12.0 + 4 * math.sin(k / 40)) for k in range(600)]
both_laws = pytest.mark.parametrize("road", [CAR, MEASURED], ids=["first", "second"])


def shipped(name, config=CAR, cap=60):
    return build(name, config, max_gap=cap)[0].policy


def commands(compiled, readings, messages=SILENCE):
    step, constants, size = compiled
    memory = np.zeros(size)
    return [step(constants, memory, *reading, messages) for reading in readings]


@pytest.mark.parametrize("seed", range(5))
def test_any_weights_rest_on_the_spacing_curve(seed):
    rng = np.random.default_rng(seed)
    first = first_law.first_law(rng.normal(size=first_law.WEIGHT_COUNT), CAR, 60, True)
    second = pilot_law(rng.normal(0, 0.3, weight_count(True)), CAR, 60, True)
    for speed in (0.0, 9.0, 31.0):
        c = first.constants
        gaps = 5 + c.headway * speed + c.bulge * speed / (speed + c.bend), law.steady_gap(speed, 60)
        for compiled, gap in zip((first, second), gaps, strict=True):
            readings = [(gap, speed, speed)] * 80
            assert np.abs(commands(compiled, readings, np.full(4, speed))).max() < 1e-9


@pytest.mark.parametrize("speed", [5, 30])
def test_fifty_in_a_row_grow_no_small_wave_whatever_their_weights(speed):
    road = MEASURED.replace(n_vehicles=50, cavs=tuple(range(1, 51)), gap_noise=0, speed_noise=0)
    weights = np.random.default_rng(0).normal(0, 1, weight_count(False))
    time, start = np.arange(0, 400, 0.1), {"spacing": [5 + 1.45 * speed] * 50}
    heads = [Trace(time, speed + np.sin(2 * np.pi * time / period)) for period in (8, 25, 80, 300)]
    policy = LawController(road, pilot_law(weights, road, 60, False))
    for episode in rollout(road, policy, range(4), heads, start=start):
        assert 0.5 < np.abs(episode.velocity - speed).max() < 1.05


@pytest.mark.parametrize("seed", range(5))
def test_the_ceiling_alone_keeps_any_network_off_the_car_ahead(seed):
    road = MEASURED.replace(n_vehicles=1, cavs=(1,))
    head = Trace([0, 30, 45, 60, 85, 120, 135, 150], [20, 20, 0, 0, 28, 28, 5, 5])
    weights = np.random.default_rng(seed).normal(0, 1, weight_count(False))
    (episode,) = rollout(
        road, LawController(road, pilot_law(weights, road, 60, False)), [0], [head]
    )
    assert episode.spacing.min() > 2


def test_the_floor_alone_keeps_a_law_that_would_stay_behind_within_the_cap():
    road, weights = MEASURED.replace(n_vehicles=1, cavs=(1,)), np.zeros(weight_count(False))
    parts_of(weights, False)["gains"][[law.GAP_ERROR, law.OPENING]] = -9.0, -0.95
    policy = LawController(road, pilot_law(weights, road, 60, False))
    (episode,) = rollout(road, policy, [0], [Trace([0, 40, 90], [8, 28, 28])])
    assert 55 < episode.spacing.max() < 60


@both_laws
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("cap", [40, 50, 60, 90, 120])
def test_it_is_sane_far_away_and_at_rest(name, cap, road):
    compiled = shipped(name, road, cap).controller.compiled_law
    assert commands(compiled, [(250.0, 25.0, 25.0)] * 20)[-1] > 0.3
    towards_a_standing_car = [(100.0 - 2 * k, 20.0, 0.0) for k in range(20)]
    assert commands(compiled, towards_a_standing_car)[-1] < -(20**2) / (2 * 62)
    moving_off = [(5.0, 0.0, 0.0)] * 10 + [(5.0, 0.0, 0.14 * k) for k in (1, 2, 3)]
    assert commands(compiled, moving_off)[-1] > 0.03


@both_laws
@pytest.mark.parametrize("nonsense", [math.inf, -math.inf, 1e9, -50.0])
def test_impossible_messages_are_not_heard(nonsense, road):
    compiled = shipped("pilot-connected", road).controller.compiled_law
    readings = IN_A_WAVE
    alone = commands(compiled, readings)
    assert commands(compiled, readings, np.full(4, nonsense)) == alone
    assert commands(compiled, readings, np.full(4, 5.0)) != alone


def test_a_silent_sender_is_forgotten():
    step, constants, size = shipped("pilot-connected", MEASURED).controller.compiled_law
    last = []
    for first_message in (SILENCE, np.full(4, 2.0)):
        memory = np.zeros(size)
        step(constants, memory, *IN_A_WAVE[0], first_message)
        last.append([step(constants, memory, *reading, SILENCE) for reading in IN_A_WAVE[:125]])
    assert last[0] != last[1]
    assert not memory[law.X + law.RADAR_DEVIATIONS : law.Z].any()
    assert not memory[law.TRUST : law.X].any()


def test_a_jam_that_is_only_heard_of_wakes_the_network_and_a_small_wave_does_not():
    step, constants, size = shipped("pilot-connected", MEASURED).controller.compiled_law
    for heard, awake in ((5.0, 1.0), (18.0, 0.0), (22.0, 0.0)):
        memory = np.zeros(size)
        for _ in range(100):
            step(constants, memory, 34.0, 20.0, 20.0, np.full(4, heard))
        assert memory[law.X + law.WAVES] == pytest.approx(awake, abs=0.1)


def test_a_law_that_listens_by_distance_does_so_on_any_link():
    compiled = shipped("pilot-connected", MEASURED).controller.compiled_law
    link = LawController(MEASURED, compiled, Link(period=2, loss=0.5)).link
    assert (link.period, link.cars_ahead) == (2, (10, 25, 50, 100))
    with pytest.raises(InputError, match="give this law 4"):
        LawController(MEASURED, compiled, Link(cars_ahead=(5, 20)))


def test_the_shipped_pilots_are_at_home_at_any_share_and_among_every_population():
    for name in MEASURED.study_record.populations:
        entries = build("pilot", make_config(name, cavs=[1, 2, 50]))
        assert len(entries) == 3 and "outside" not in " ".join(entries[0].notes)
    assert "in: actuator_lag" in build("pilot", MEASURED.replace(actuator_lag=0.5))[0].notes[-1]


@pytest.mark.parametrize(
    ("version", "heard", "expected"), [(1, math.nan, 0.5920838), (2, 10.0, -0.0771135)]
)
def test_a_file_of_each_version_drives_as_it_did(version, heard, expected):
    (entry,) = build(FIXTURES / f"pilot-v{version}.npz", CAR)
    assert isinstance(entry.policy, type(hinf_pi.guard(None, CAR, trip=True)))
    readings = ([(30.0, 12.0, 12.0 + k / 20) for k in range(30)], IN_A_WAVE[:255])[version - 1]
    last = commands(entry.policy.controller.compiled_law, readings, np.full(4, heard))[-1]
    assert last == pytest.approx(expected, abs=1e-6)


def test_a_saved_pilot_or_radar_network_is_told_the_cap():
    (pilot,) = build(FIXTURES / "pilot-v1.npz", CAR, max_gap=75)
    assert pilot.policy.controller.compiled_law.constants.max_gap == 75
    (network,) = build(trained.SHIPPED / "ppo-radar", make_config(), max_gap=75)
    assert network.policy.max_gap == 75
    with pytest.raises(InputError, match="max_gap has no effect"):
        build(trained.SHIPPED / "ppo", make_config(), max_gap=75)


@pytest.mark.parametrize("max_gap", [None, 60])
def test_a_file_with_a_broken_header_is_called_damaged(tmp_path, max_gap):
    path = tmp_path / "seed0.npz"
    path.write_bytes((FIXTURES / "pilot-v1.npz").read_bytes().replace(b"(), }", b"((, }", 1))
    with pytest.raises(InputError, match="damaged"):
        build(path, CAR, max_gap=max_gap)


@pytest.mark.parametrize("version", [1, 2])
def test_a_file_with_a_weight_too_few_is_refused(tmp_path, version):
    path = Path(shutil.copy(FIXTURES / f"pilot-v{version}.npz", tmp_path / "seed0.npz"))
    pilot = TrainedPilot.load(path)
    pilot.weights.pop()
    pilot.save(path)
    with pytest.raises(InputError, match="damaged"):
        build(path, CAR)


@pytest.mark.skipif(not FIELD.exists(), reason="the I-24 field is not shipped")
def test_the_savings_behind_the_virtual_drives():
    field = read_field(FIELD, cell=(32.19, 4), speed_unit="ft/s", first_row="downstream")
    heads = [field.drive(start) for start in range(1800, 6601, 600)]
    plain = {"v0": 39.3, "T": 1.27, "a": 1.56, "b": 2.47, "s0": 1.63}
    road = MEASURED.replace(driver="idm", driver_params=plain)
    humans, *pilots = (
        pd.DataFrame(map(measure, rollout(road, one, range(10**6, 10**6 + 9), heads)))
        for one in (None, *(shipped(name, road) for name in NAMES))
    )
    for ours, least in zip(pilots, (0.055, 0.095), strict=True):
        assert (humans["energy_per_km"] / ours["energy_per_km"]).mean() - 1 > least
        assert (ours["distance_m"] / humans["distance_m"]).min() > 0.99
        assert ours["max_cav_gap_m"].max() <= 60 and not ours["collision"].any()
        assert ours["cav_max_brake_mps2"].max() < 2.5 and ours["cav_rms_jerk_mps3"].max() < 0.22


@pytest.mark.skipif(None in JAMS, reason="the I-24 recordings are not shipped")
def test_the_savings_on_the_recorded_jams():
    heads, seeds = [read_trace(path, speed_unit="km/h") for path in JAMS], [1_000_000] * 4
    humans, *pilots = (
        pd.DataFrame(map(measure, rollout(CAR, one, seeds, heads)))
        for one in (None, *map(shipped, NAMES))
    )
    for ours, least in zip(pilots, (0.117, 0.15), strict=True):
        assert (humans["energy_per_km"] / ours["energy_per_km"]).mean() - 1 > least
        assert (ours["distance_m"] / humans["distance_m"]).min() >= 0.985
        assert ours["max_cav_gap_m"].max() <= 60 and not ours["collision"].any()
        assert ours["cav_max_brake_mps2"].max() <= 2.5 and ours["cav_rms_jerk_mps3"].max() <= 0.25
        assert ours["cav_min_time_gap_s"].min() >= 0.8


def test_a_law_takes_a_car_in_place_of_its_road():
    for path in FIXTURES / "pilot-v1.npz", FIXTURES / "pilot-v2.npz":
        pilot = TrainedPilot.load(path)
        by_car, by_road, ideal = (
            commands(pilot.law_on(one, 60), IN_A_WAVE) for one in (Car.of(CAR), CAR, Car())
        )
        assert by_car == by_road != ideal
    alone = LawController(Car.of(CAR), pilot.law_on(CAR, 60))
    assert (alone.config.n_vehicles, alone.config.actuator_lag) == (1, CAR.actuator_lag)
