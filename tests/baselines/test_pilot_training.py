"""The differentiable twin, `train pilot` and its files, and the limit."""

import functools
import math
import shutil
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np
import pytest

from baselines.aims import ride
from baselines.aims.drives import Drives, Tally
from baselines.aims.practice import with_cars
from baselines.cli import main
from baselines.controllers import build
from baselines.controllers.pilots import SHIPPED
from baselines.pilot import file
from baselines.pilot.file import TrainedPilot
from baselines.pilot.starts import first_weights
from baselines.pilot.training import train_pilot
from baselines.pilot.weights import pilot_law
from mixed_traffic_env import (
    InputError,
    Trace,
    make_config,
    measure,
    register_driver,
    rollout,
)
from mixed_traffic_env.road.link import BY_DISTANCE

jax = pytest.importorskip("jax")

from baselines.pilot import descent, objective  # noqa: E402
from baselines.pilot.limit import drive_with_foresight  # noqa: E402
from baselines.pilot.twin import Course, Motion, Twin, course_of  # noqa: E402

ROAD = make_config("i24-measured", safety_filter=False)
FIXTURE = Path(__file__).parent / "fixtures" / "pilot-v1.npz"
STOP_AND_GO = Trace([0, 10, 20, 30, 50, 60, 80], [20, 20, 0, 0, 24, 8, 15])
QUICK = {"generations": 3, "progress": False}
OWN_DRIVER = {"driver": "crawling", "driver_params": {}}
COMPILED_ONCE = functools.cache(objective.Objective)


@pytest.fixture(autouse=True)
def small_draws(monkeypatch):
    for name, value in {"ROWS": ((20, 5),), "JAM_DURATION": 150, "SELECTION_DRAWS": 2}.items():
        monkeypatch.setattr(ride, name, value)
    monkeypatch.setattr(objective, "OVERDRAFT_PRICE", 0.0)  # the engine has no such term
    monkeypatch.setattr(objective, "Objective", COMPILED_ONCE)


def shipped_weights(name):
    return np.array(TrainedPilot.load(SHIPPED / "measured" / f"{name}-60" / "seed0.npz").weights)


def crawling(gap, speed, speed_ahead, k=0.4):
    if gap < 4.0:
        return -speed
    return k * (20.0 * math.log(1.0 + gap / 20.0) ** 1.5 - speed) + 0.9 * (speed_ahead - speed)


@pytest.mark.parametrize(
    ("connected", "fields"),
    [
        (True, {}),
        (False, OWN_DRIVER | {"integrator": "euler", "reaction_delay": 0.2, "energy": "electric"}),
    ],
)
def test_the_twin_is_the_engine(connected, fields):
    register_driver("crawling", crawling)
    road = ROAD.replace(**fields)
    rows = [
        Drives(with_cars(road, 27, [2, 3, 14, 27]), [4], [STOP_AND_GO], BY_DISTANCE),
        Drives(with_cars(road, 3, [1], 1.05), [5], [Trace([0, 40], [3, 25])], BY_DISTANCE),
    ]
    law = pilot_law(shipped_weights(file.NAMES[connected]), road, 60, connected)
    twin, course = Twin(rows), course_of(rows)
    decide = objective.decider(law.constants, len(twin.cavs))
    tallies = jax.jit(lambda given: twin.tallies(given, twin.drive(given, *decide), 60))(course)
    for ours, row in zip(tallies, rows, strict=True):
        engine = row.run(law, None, 60)
        for name in set(engine._fields) - {"smallest_gap"}:
            expected = pytest.approx(getattr(engine, name), rel=2e-4, abs=2e-3)
            assert np.array(getattr(ours, name)) == expected, name


def test_the_twin_tallies_the_fuel_that_measure_gives():
    road = with_cars(ROAD, 3, [1]).replace(energy="akcelik")
    (episode,), rows = rollout(road, None, [4], [STOP_AND_GO]), [Drives(road, [4], [STOP_AND_GO])]
    steps = np.full(3, len(episode.time) - 1)
    heads = np.interp(
        road.dt * (np.arange(steps[0])[:, None] + [0, 0.5, 1]), STOP_AND_GO.time, STOP_AND_GO.speed
    )
    course = Course(
        episode.spacing[0], episode.velocity[0], steps, None, heads[..., None], None, None, None
    )
    motion = Motion(episode.velocity[1:], episode.spacing[1:, :1], episode.spacing[-1])
    (tally,) = jax.jit(lambda *given: Twin(rows).tallies(*given, 60))(course, motion)
    assert tally.energy[0] == pytest.approx(measure(episode)["energy"], rel=1e-3)


def test_the_gradient_is_the_slope_of_the_engine_s_score():
    aim = objective.Objective(ride.road_for(ROAD), 60.0, False)
    (practice, drives), weights = aim.draw(np.random.default_rng(1)), first_weights(0, False)

    def score(at):
        tallies = [one.run(pilot_law(at, one.road, 60, False), None, 60) for one in drives]
        return sum(objective.driven_terms(tallies, practice.yardstick, np).values())

    gradient, _ = aim.gradient(weights, np.random.default_rng(1))
    step = 2e-3 * gradient / np.linalg.norm(gradient)
    slope = (score(weights + step) - score(weights - step)) / 2
    assert slope == pytest.approx(gradient @ step, rel=0.1) and slope > 0


def test_only_a_pilot_that_sways_more_than_the_one_ahead_is_penalised():
    def cost(*sways):
        calm = Tally(*np.ones((3, 1)), *np.zeros((5, 1, 1)))
        rows = [calm._replace(sway=np.sqrt(np.square([sways]) - 0.3**2))] * objective.SINES
        against = ride.Yardstick(*np.ones((2, 1)), 57.0, *np.ones((2, 1)))
        return objective.driven_terms([calm, *rows], against, np)["large waves"]

    assert cost(2, 1.5, 1) == 0 and cost(2, 1, 1.5, 1.2) == pytest.approx(-0.01 * math.log(1.5))


def test_an_overdraft_is_what_is_spent_beyond_the_budget_and_its_largest_size():
    def speeds(*accelerations):
        return np.cumsum(np.repeat([0, *accelerations], [1, *[100] * len(accelerations)]))[:, None]

    def overdrawn(own, ahead):
        return float(objective.overdraft(speeds(*own), speeds(*ahead), 1.0)[0])

    noise = 100 * 0.015  # each acceleration lasts 100 s
    assert overdrawn([1.0], [1.0]) == pytest.approx(100 - 90 - noise, rel=1e-3)
    assert overdrawn([0.5], [1.0]) == 0
    assert overdrawn([0.0, 1.0], [1.0, 0.0]) == pytest.approx(100 - 50 - noise, rel=1e-3)


def test_each_row_of_a_jam_pays_for_its_worst_overdraft(monkeypatch):
    aim = objective.Objective(ride.road_for(ROAD), 60.0, False)
    monkeypatch.setattr(aim, "_twin", MagicMock(cavs=np.arange(6), first_cavs=[0, 2, 5]))
    monkeypatch.setattr(objective, "OVERDRAFT_PRICE", 0.5)
    monkeypatch.setattr(objective, "driven_terms", lambda *_: {"saving": 7.0})
    monkeypatch.setattr(objective, "overdraft", lambda *_: np.array([1.0, 2, 0, 6, 3, 99]))
    two_rows = MagicMock(energy=[1, 1])  # the third drive is a lone car's
    assert aim._twin_score(first_weights(0, False), None, two_rows) == 7 - 0.5 * (2 + 6) / 2


def test_training_starts_from_each_seed_s_random_weights_and_climbs(tmp_path, monkeypatch):
    aim = objective.Objective(ride.road_for(ROAD), 60.0, False)
    draw = aim.draw(np.random.default_rng(1))
    monkeypatch.setattr(aim, "draw", lambda rng: draw)
    monkeypatch.setitem(vars(aim), "_selection", [draw])
    monkeypatch.setattr(descent, "RATES", (0.005, 0.005))
    first, second = train_pilot("pilot", ROAD, seeds=[0, 1], generations=12, out=tmp_path)
    assert abs(np.corrcoef(first.start, second.start)[0, 1]) < 0.2
    for one in (first, second):
        assert one.curve == [(12, aim.score(np.array(one.weights)))]
        assert one.curve[0][1] > aim.score(np.array(one.start)) + 0.001


def interrupt(monkeypatch, done, **options):
    """Train until Ctrl-C comes after `done` generations."""
    move = descent.Descent._move

    def interrupted(run, rate):
        if run.state[0] == done:
            raise KeyboardInterrupt
        move(run, rate)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(descent.Descent, "_move", interrupted)
        train_pilot("pilot", ROAD, **QUICK | options)


def test_an_interrupted_run_resumes_to_the_same_weights(tmp_path, monkeypatch):
    train_pilot("pilot", ROAD, out=tmp_path / "whole", **QUICK)
    interrupt(monkeypatch, 2, out=tmp_path / "cut")
    assert "Its training was interrupted." in build(tmp_path / "cut", ROAD)[0].notes
    (resumed,) = train_pilot("pilot", ROAD, out=tmp_path / "cut", **QUICK)
    assert resumed.finished and resumed.generations == 3
    whole, cut = (
        TrainedPilot.load(tmp_path / name / "seed0.npz").optimiser for name in ("whole", "cut")
    )
    np.testing.assert_array_equal(whole, cut)
    with pytest.raises(InputError, match="another pilot, road, cap or start"):
        train_pilot("pilot", ROAD, max_gap=80, out=tmp_path / "cut", **QUICK)


def test_build_prefers_a_trained_pilot_even_while_it_trains_on(tmp_path, monkeypatch):
    monkeypatch.setenv("MIXED_TRAFFIC_CACHE", str(tmp_path))
    assert "Shipped" in build("pilot", ROAD)[0].notes[0]
    train_pilot("pilot", ROAD, **QUICK)
    interrupt(monkeypatch, 4, generations=9)
    (entry,) = build("pilot", ROAD)
    assert entry.notes[0].startswith("Trained for this road") and len(entry.notes) == 1
    assert train_pilot("pilot", ROAD, generations=5)[0].generations == 5


def test_a_restart_loses_nothing_if_it_cannot_write_and_passes_damaged_files(tmp_path, monkeypatch):
    path = Path(shutil.copy(FIXTURE, tmp_path / "seed0.npz"))

    def full_disk(*_):
        raise InputError("no space left")

    with monkeypatch.context() as patch, pytest.raises(InputError, match="no space"):
        patch.setattr(file, "write_archive", full_disk)
        train_pilot("pilot", ROAD, out=tmp_path, restart=True, **QUICK)
    assert path.read_bytes() == FIXTURE.read_bytes()
    for name in ("seed0.npz", "seed1.npz"):
        (tmp_path / name).write_bytes(b"half a file")
    with pytest.warns(UserWarning, match=r"is now seed1\.damaged"):
        train_pilot("pilot", ROAD, out=tmp_path, restart=True, **QUICK)
    assert sorted(one.name for one in tmp_path.glob("seed*")) == ["seed0.npz", "seed1.damaged"]
    assert len(build(tmp_path, ROAD)) == 1


def test_a_released_run_is_reused_and_stays_the_best_until_it_is_beaten(tmp_path, monkeypatch):
    old = TrainedPilot.load(SHIPPED / "pilot-60" / "seed0.npz")
    old.road = ride.practice_road(ROAD).to_dict()
    old.save(tmp_path / "seed0.npz")
    assert train_pilot("pilot", ROAD, out=tmp_path) == [old]
    for generations, score, law in ((201, -9.0, 1), (202, 9.0, 2)):
        monkeypatch.setattr(COMPILED_ONCE.__wrapped__, "score", lambda *_, score=score: score)
        (run,) = train_pilot("pilot", ROAD, out=tmp_path, generations=generations)
        assert (run.law, run.generations) == (law, generations)
        assert (run.weights == old.weights) == (law == 1)


def test_a_run_goes_on_only_from_the_start_that_it_had(tmp_path):
    shipped = SHIPPED / "measured" / "pilot-60"
    (run,) = train_pilot("pilot", ROAD, start=shipped, out=tmp_path, **QUICK)
    assert run.start == TrainedPilot.load(shipped / "seed0.npz").weights
    assert train_pilot("pilot", ROAD, start=shipped, out=tmp_path, **QUICK) == [run]
    with pytest.raises(InputError, match="another pilot, road, cap or start"):
        train_pilot("pilot", ROAD, start=shipped / "seed1.npz", out=tmp_path, **QUICK)


def test_a_start_hands_over_all_that_fits():
    radar = TrainedPilot.load(SHIPPED / "measured" / "pilot-60" / "seed0.npz")
    laws = radar.law_on(ROAD, 60), pilot_law(first_weights(3, True, radar), ROAD, 60, True)
    told, untold = (
        step(constants, np.zeros(size), 30.0, 10.0, 12.0, np.full(4, 3.0))
        for step, constants, size in laws
    )
    assert told == pytest.approx(untold)
    first = TrainedPilot.load(FIXTURE)
    old = first.law_on(ROAD, 60).constants
    new = pilot_law(first_weights(3, False, first), ROAD, 60, False).constants
    assert (new.bend, new.bulge / new.headway) == pytest.approx((old.bend, old.bulge / old.headway))


def test_without_the_extra_training_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setattr("mixed_traffic_env.support.checks.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"\.\[pilot\]"):
        train_pilot("pilot", ROAD, out=tmp_path)


def test_foresight_beats_the_pilot_within_the_cap_and_the_distance():
    road = with_cars(ROAD, 25, [1]).replace(head_options={"duration": 200})
    humans, pilot, limit = (
        measure(episode)
        for (episode,) in (
            rollout(road, None, [3]),
            rollout(road, build("pilot", road)[0].policy, [3]),
            drive_with_foresight(road, [3], progress=False),
        )
    )
    assert limit["energy_per_km"] < pilot["energy_per_km"] < humans["energy_per_km"]
    assert limit["max_cav_gap_m"] <= 60 and limit["cav_max_brake_mps2"] <= 2.1
    assert limit["distance_m"] >= 0.988 * humans["distance_m"] and not limit["collision"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("pilot --steps 5", "--steps has no effect on pilot"),
        ("ppo --max-gap 60", "--max-gap has no effect on ppo"),
        ("ppo --inflow 900", "--inflow needs --corridor"),
        ("ppo --corridor ramp --vehicles 5", "--vehicles has no effect on a corridor"),
        ("pilot --max-gap 5", "from 20 to 1,000 m"),
        ("pilot --generations 0", "generations"),
        ("pilot --setup ovm-ring", "behind a head"),
        ("pilot --start nowhere", "cannot read nowhere"),
    ],
)
def test_the_command_refuses(arguments, message, tmp_path, capsys):
    assert main(["train", *arguments.split(), "--out", str(tmp_path / "run")])
    assert message in capsys.readouterr().err
