"""The radar-only baselines on trips: their laws, the cap on the gap, and the aim of energy."""

from dataclasses import replace

import numpy as np
import pytest

from baselines.aims import saving
from baselines.aims.drives import Drives
from baselines.aims.practice import FIRST_EVALUATION_SEED, jam_road, sketch_of
from baselines.controllers import Unsuited, build, capped, tuning
from baselines.controllers.acc import ACC
from baselines.controllers.spacing_curve import SPACING_CURVE, SpacingCurve
from mixed_traffic_env import Config, InputError, Trace, make_config, measure, rollout

I24 = make_config("i24")
SMALL = make_config("i24", n_vehicles=6, cavs=[1, 4], head_options={"duration": 60})
TRIP = Trace([0, 20, 40, 55, 70, 100, 130], [10, 25, 25, 0, 0, 28, 28])
BASELINES = ["acc", "follower-stopper", "pi-saturation", "spacing-curve", "ppo-radar"]
CURVE = {"standstill": 4, "headway": 6.08, "bend": 25, "rate": 0.05}


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(capped, "evolve", None)
    monkeypatch.setattr(tuning, "evolve", None)


@pytest.fixture
def quick(monkeypatch, tmp_path):
    """Searches of a few candidates on short jams; returns the seeds and heads that they saw."""
    monkeypatch.setenv("MIXED_TRAFFIC_CACHE", str(tmp_path))
    for name, value in {"POPULATION": 8, "GENERATIONS": 3}.items():
        monkeypatch.setattr(capped, name, value)
    monkeypatch.setattr(saving, "FINAL_DRIVES", 2)
    seen = []

    def short(road, seeds, *rest):
        seen.extend((road.head, seed) for seed in seeds)
        return Drives(road.replace(head_options={"duration": 40}), seeds, *rest)

    monkeypatch.setattr(saving, "Drives", short)
    return seen


def test_the_spacing_curves_error_decays_at_its_rate_whatever_the_head_does():
    config = Config(n_vehicles=1, head=TRIP, dt=0.02)
    (episode,) = rollout(config, SpacingCurve(config, **CURVE), [0])
    error = episode.spacing[:, 0] - 4 - 152 * (1 - np.exp(-episode.velocity[:, 0] / 25))
    assert abs(error[0]) > 10
    np.testing.assert_allclose(error, error[0] * np.exp(-0.05 * episode.time), atol=0.15)


@pytest.mark.parametrize("limit", [50, 90])
def test_the_barrier_holds_a_law_that_would_stay_behind(limit):
    config = Config(n_vehicles=1, head=TRIP, safety_filter=True, max_accel=5)
    lazy = SpacingCurve(config, **CURVE | {"headway": 30})
    free, held = (rollout(config, p, [0])[0] for p in (lazy, capped.Capped(lazy, limit, 0.3, 1.0)))
    assert free.spacing.max() > 200
    assert limit - 3 < held.spacing.max() <= limit


def tally_of(drives, max_gap, **changes):
    return drives.run_radar(SpacingCurve(drives.lone, **CURVE | changes), max_gap, 1)


def test_a_gap_that_starts_beyond_the_cap_counts_once_it_has_closed():
    drives = Drives(SMALL, [0], [Trace([0, 90], [25, 25])])  # the CAVs start 85 m back
    (closing,), (staying,) = (tally_of(drives, 50, headway=h) for h in (1.5, 6.08))
    assert 45 < closing.largest_gap.max() <= 50 and staying.largest_gap.max() > 85


def test_falling_behind_or_colliding_never_scores():
    judge = saving.Judge(SMALL.replace(safety_filter=False), range(4), 120)
    for standstill in (1000, -1000):
        assert judge.score(tally_of(judge.drives[0], 120, standstill=standstill)) < -0.5


def test_a_sketch_keeps_each_drivers_own_parameters():
    road = I24.replace(cavs=range(1, 200, 10), driver_params={"T": np.linspace(1, 2, 200).tolist()})
    sketch = sketch_of(road)
    assert (sketch.n_vehicles, len(sketch.cavs)) == (80, 8)
    np.testing.assert_array_equal(sketch.parameters["T"], road.parameters["T"][:80])


@pytest.mark.parametrize("name", BASELINES)
def test_what_is_shipped_saves_fuel_within_the_cap_on_an_unseen_jam(name, no_search):
    (entry,) = build(name, I24.replace(head=TRIP))
    drives = Drives(sketch_of(I24), [FIRST_EVALUATION_SEED], None)
    policy = build(name, I24)[0].policy
    assert "120 m" in " ".join(entry.notes) and "outside" not in " ".join(entry.notes)
    (episode,) = rollout(I24, policy, drives.seeds)
    row, humans = measure(episode), drives.humans
    assert row["energy_per_km"] < 0.97 * 1000 * humans.energy[0] / humans.distance[0]
    assert row["max_cav_gap_m"] <= 120 and not row["collision"]


@pytest.mark.parametrize("name", BASELINES)
def test_each_reads_only_its_radar(name, no_search):
    """Other cars' states, and v* with the errors that it shifts, leave the actions as they are."""
    policy, rng = build(name, I24)[0].policy, np.random.default_rng(0)
    cavs, states = np.array(I24.cavs) - 1, [None, None]
    for _ in range(5):
        gap, speed, ahead = rng.uniform([30, 14, 14], [60, 16, 16], (8, 3)).T
        actions = []
        for side, v_star in enumerate(rng.uniform(5, 25, 2)):
            seen = np.append(rng.normal(size=401), v_star)
            seen[2 * cavs], seen[2 * cavs + 1] = gap - 10 - 3 * v_star, speed - v_star
            seen[np.where(cavs, 2 * cavs - 1, 400)] = ahead - v_star
            action, states[side] = policy.predict(seen, states[side])
            actions.append(action)
        np.testing.assert_allclose(*actions, atol=1e-6)


def test_tuning_for_energy_sees_only_made_up_jams_and_is_never_reused_for_another_input(quick):
    road = SMALL.replace(head=TRIP)
    (first,) = ACC("acc", road, False)
    assert {head for head, _ in quick} == {"jam"} and max(quick)[1] < FIRST_EVALUATION_SEED
    quick.clear()
    assert ACC("acc", SMALL, False)[0].settings == first.settings and not quick
    narrower = replace(ACC, space_for_trips={"reach": tuning.Range(1, 0.5, 1.1)})
    for law, config, cap in [
        (ACC, road, 60),
        (ACC, road.replace(energy="electric"), None),
        (narrower, road, None),
    ]:
        (other,) = law("acc", config, False, cap)
        assert quick and other.settings["limit"] <= (cap or 120)
        quick.clear()


def test_on_a_released_road_the_aim_stays_the_return_unless_a_cap_is_given(quick):
    road = Config(head=TRIP, safety_filter=True)
    small = replace(ACC, population=5, generations=1)
    assert "limit" not in small("acc", road, False)[0].settings and not quick
    assert "limit" in small("acc", road, False, 100)[0].settings


def test_the_spacing_curve_is_ready_behind_a_recording(no_search):
    (entry,) = build("spacing-curve", Config(head=TRIP, safety_filter=True))
    assert entry.settings["limit"] <= 120


def test_a_cap_that_cannot_apply_is_refused():
    with pytest.raises(Unsuited, match="for trips"):
        SPACING_CURVE("spacing-curve", Config(), False, 80)
    for cap in (0, float("nan"), "80"):
        with pytest.raises(InputError, match="max_gap"):
            SPACING_CURVE("spacing-curve", jam_road(SMALL), False, cap)


def test_a_search_that_would_take_hours_is_refused(no_search):
    with pytest.raises(Unsuited, match="larger dt"):
        build("pi-saturation", Config(dt=1e-4))


@pytest.mark.parametrize(("setup", "lag"), [("i24", 0.0), ("i24-car", 0.3)])
def test_each_benchmark_has_a_radar_network_that_was_trained_on_its_car(setup, lag):
    (entry,) = build("ppo-radar", make_config(setup))
    assert entry.policy.road.actuator_lag == lag
