"""The compiled scorer, `train pilot` and its files."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hinf_pi
from baselines.cli import main
from baselines.controllers import CONTROLLERS, build, capped, trained
from baselines.groundwork.scoring import totals
from baselines.pilot import training
from baselines.pilot.aim import Practice, in_long_steps, jam_drive, practice_road, with_cars
from baselines.pilot.file import TrainedPilot
from baselines.pilot.objective import Trial
from baselines.pilot.scorer import Drives
from baselines.pilot.search import Search
from baselines.pilot.seat import SeatDrives
from baselines.pilot.training import train_pilot
from mixed_traffic_env import InputError, Trace, make_config, measure, rollout
from mixed_traffic_env.road.link import DEFAULT_LINK

ROAD = make_config("i24-car", n_vehicles=9, cavs=(2, 3, 7), safety_filter=False)
FIXTURE = Path(__file__).parent / "fixtures" / "pilot-v1.npz"
SEEDS, HEADS = [5, 6], [jam_drive(np.random.default_rng(seed), 60) for seed in (1, 2)]


@pytest.fixture(autouse=True)
def few_selection_drives(monkeypatch):
    monkeypatch.setattr(training, "SELECTION_DRAWS", 1)


def assert_agree(tally, episodes, rides=True):
    for k, episode in enumerate(episodes):
        metrics, cavs = measure(episode), ROAD.is_cav
        assert tally.energy[k] == pytest.approx(metrics["energy"], rel=1e-4)
        assert tally.distance[k] / 8 == pytest.approx(metrics["distance_m"], rel=1e-5)
        if rides:
            acceleration = episode.acceleration[1:, cavs]
            jerk = np.sqrt(np.mean(np.diff(acceleration, axis=0) ** 2, axis=0)) / ROAD.dt
            assert tally.largest_gap[k] == pytest.approx(episode.spacing[1:, cavs].max(0), abs=0.01)
            assert tally.braking[k] == pytest.approx(-acceleration.min(axis=0), abs=0.01)
            assert tally.jerk[k] == pytest.approx(jerk, rel=0.01)


def test_the_scorer_agrees_with_rollout():
    drives, pilot = (
        Drives(ROAD, SEEDS, HEADS, DEFAULT_LINK),
        build("pilot-connected", ROAD)[0].policy,
    )
    assert_agree(drives.humans(), rollout(ROAD, None, SEEDS, HEADS), rides=False)
    tally = drives.run(pilot.controller.compiled_law, pilot.guard_law, 100)
    assert_agree(tally, rollout(ROAD, pilot, SEEDS, HEADS))


def test_the_scorer_drives_a_batch_of_baselines_as_rollout_does():
    acc, shared = (
        CONTROLLERS["acc"],
        {"speed_gain": 1.0, "reach": 0.7, "limit": 90, "approach": 0.3, "reserve": 0},
    )
    candidates = [shared | {"gap_gain": k, "headway": h} for k, h in ((0.05, 2.0), (0.1, 1.2))]
    tallies = acc._tallies(Drives(ROAD, SEEDS, HEADS), candidates, 100)
    for tally, settings in zip(tallies, candidates, strict=True):
        assert_agree(tally, rollout(ROAD, acc.capped(ROAD, **settings), SEEDS, HEADS))


def test_both_scorers_leave_out_an_electric_car_s_kinetic_energy():
    road = ROAD.replace(energy="electric", head=Trace([0, 40], [25, 5]))
    (episode,) = rollout(road, None, [0])
    expected = measure(episode)["energy"]
    assert expected > 0
    assert Drives(road, [0], [road.head]).humans().energy[0] == pytest.approx(expected, rel=1e-4)
    assert totals(road, None, [0]).energy[0] == pytest.approx(expected, rel=0.1)


def test_long_steps_keep_the_fuel_and_the_humans_reaction():
    road = with_cars(practice_road(ROAD), 40, [1], 1.0)
    fine, coarse = (Drives(one, SEEDS, HEADS).humans() for one in (road, in_long_steps(road)))
    assert coarse.energy == pytest.approx(fine.energy, rel=0.02)
    assert in_long_steps(road.replace(reaction_delay=0.6)).dt == pytest.approx(0.3)


def test_the_seat_penalises_only_a_ride_that_nears_the_human_s():
    seat = SeatDrives(np.random.default_rng(0))
    humans = [measure(one) for one in rollout(seat.road, None, seat.seeds, seat.heads)]
    braking, jerk = (
        np.array([[one[name]] for one in humans])
        for name in ("cav_max_brake_mps2", "cav_rms_jerk_mps3")
    )
    assert seat.term(SimpleNamespace(braking=0.9 * braking, jerk=0.9 * jerk)) == 0
    assert seat.term(SimpleNamespace(braking=braking, jerk=0.9 * jerk)) < 0
    assert seat.term(SimpleNamespace(braking=0.9 * braking, jerk=jerk)) < 0


def test_a_short_cap_is_not_charged_for_seat_drives():
    short, long = (Trial(practice_road(ROAD), cap, np.random.default_rng(0)) for cap in (40, 60))
    assert long.steps - short.steps == len(long.seat.seeds) * long.seat.steps > 0


def test_the_search_finds_the_top_of_a_noisy_hill():
    search, rng = Search(np.zeros(4), 0.5, seed=0), np.random.default_rng(0)
    for _ in range(80):
        search.generation(lambda rows: rng.normal(0, 0.01, len(rows)) - ((rows - 1) ** 2).sum(1))
    assert search.centre == pytest.approx(1, abs=0.1)


def test_an_interrupted_run_resumes_to_the_same_scores(tmp_path, monkeypatch):
    options = {"generations": 3, "progress": False}
    train_pilot("pilot", ROAD, out=tmp_path / "whole", **options)
    scores = training._Run._scores

    def interrupted(run, candidates):
        if len(run.search.scores) == 2:
            raise KeyboardInterrupt
        return scores(run, candidates)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(training._Run, "_scores", interrupted)
        train_pilot("pilot", ROAD, out=tmp_path / "cut", **options)
    (entry,) = build(tmp_path / "cut", ROAD)
    assert "Its training was interrupted." in entry.notes
    (resumed,) = train_pilot("pilot", ROAD, out=tmp_path / "cut", **options)
    assert resumed.finished and resumed.generations == 3
    whole, cut = (TrainedPilot.load(tmp_path / name / "seed0.npz")[1] for name in ("whole", "cut"))
    np.testing.assert_array_equal(whole, cut)
    with pytest.raises(InputError, match="another pilot, road, cap or start"):
        train_pilot("pilot", ROAD, max_gap=80, out=tmp_path / "cut", **options)


def test_build_prefers_a_pilot_that_was_trained_for_the_road(tmp_path, monkeypatch):
    monkeypatch.setenv("MIXED_TRAFFIC_CACHE", str(tmp_path))
    assert "Shipped" in build("pilot-connected", ROAD, max_gap=70)[0].notes[0]
    train_pilot("pilot-connected", ROAD, max_gap=70, generations=1, start=FIXTURE, progress=False)
    (entry,) = build("pilot-connected", ROAD, max_gap=70)
    assert entry.notes[0].startswith("Trained for this road")
    assert not any("outside" in note for note in entry.notes)


def test_a_file_of_version_1_drives_as_it_did():
    (entry,) = build(FIXTURE, ROAD)
    assert isinstance(entry.policy, type(hinf_pi.guard(None, ROAD, trip=True)))
    step, constants, size = entry.policy.controller.compiled_law
    memory, silence = np.zeros(size), np.full(2, np.nan)
    last = [step(constants, memory, 30.0, 12.0, 12.0 + k / 20, silence) for k in range(30)][-1]
    assert last == pytest.approx(0.5920838, abs=1e-6)


def test_a_saved_pilot_or_radar_network_is_told_the_cap():
    (pilot,) = build(FIXTURE, ROAD, max_gap=75)
    assert pilot.policy.controller.compiled_law.constants.max_gap == 75
    (network,) = build(trained.SHIPPED / "ppo-radar", make_config(), max_gap=75)
    assert network.policy.max_gap == 75
    with pytest.raises(InputError, match="max_gap has no effect"):
        build(trained.SHIPPED / "ppo", make_config(), max_gap=75)


def test_messages_do_not_pull_connected_cruise_control_into_a_standing_car():
    gains = {"gap_gain": 0.05, "speed_gain": 0.8, "next_gain": 0.2, "second_gain": 0.1}
    acc = CONTROLLERS["acc-connected"].make(ROAD, headway=2, standstill=5, window=1, **gains)
    step, constants, size = acc.compiled_law
    memory = np.zeros(size)
    assert max(step(constants, memory, 3.0, 0.0, 0.0, np.full(2, 30.0)) for _ in range(50)) < 0


def test_a_long_tuning_starts_again_and_keeps_the_better_climb(monkeypatch):
    monkeypatch.setattr(capped, "ONE_CLIMB", 1)
    monkeypatch.setattr(capped, "SELECTION_DRAWS", 1)
    acc, road = CONTROLLERS["acc-connected"], practice_road(ROAD)
    practice = Practice(road, 60, np.random.default_rng([capped.SELECTION, 0]))

    def score(generations):
        settings, _ = acc.search_ride(road, 60, generations)
        tallies = [acc._tallies(drives, [settings], 60)[0] for drives in practice.drives]
        return sum(practice.terms(tallies).values())

    assert score(6) > score(1)


@pytest.mark.parametrize("max_gap", [None, 60])
def test_a_file_with_a_broken_header_is_called_damaged(tmp_path, max_gap):
    path = tmp_path / "seed0.npz"
    path.write_bytes(FIXTURE.read_bytes().replace(b"(), }", b"((, }", 1))
    with pytest.raises(InputError, match="damaged"):
        build(path, ROAD, max_gap=max_gap)


def test_a_damaged_file_is_refused(tmp_path):
    path = Path(shutil.copy(FIXTURE, tmp_path / "seed0.npz"))
    pilot, scores = TrainedPilot.load(path)
    pilot.weights.pop()
    pilot.save(path, scores)
    with pytest.raises(InputError, match="damaged"):
        build(path, ROAD)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("pilot --steps 5", "--steps has no effect on pilot"),
        ("ppo --max-gap 60", "--max-gap has no effect on ppo"),
        ("pilot --max-gap 5", "give 20 to 1000 m"),
        ("pilot --generations 0", "generations"),
        ("pilot --setup ovm-ring", "behind a head"),
        ("pilot --start nowhere", "cannot read nowhere"),
    ],
)
def test_the_command_refuses(arguments, message, tmp_path, capsys):
    assert main(["train", *arguments.split(), "--out", str(tmp_path / "run")])
    assert message in capsys.readouterr().err
