"""The compiled drives, the two aims' scores, and the search that tunes laws for either."""

import numpy as np
import pytest

from baselines.aims import ride, saving
from baselines.aims.drives import Drives, Tally
from baselines.aims.practice import FIRST_EVALUATION_SEED, with_cars
from baselines.aims.ride import Yardstick, jam_drive, practice_road, road_for
from baselines.controllers import CONTROLLERS, build, capped
from mixed_traffic_env import Trace, make_config, measure, rollout
from mixed_traffic_env.humans.roads import in_long_steps
from mixed_traffic_env.road.link import DEFAULT_LINK, NO_LINK
from mixed_traffic_env.road.ride import shortfall

ROAD = make_config("i24-car", n_vehicles=9, cavs=(2, 3, 7), safety_filter=False)
MEASURED = make_config("i24-measured")
SEEDS, HEADS = [5, 6], [jam_drive(np.random.default_rng(seed), 60) for seed in (1, 2)]


def assert_agree(tally, episodes, rides=True):
    for k, episode in enumerate(episodes):
        metrics, cavs = measure(episode), ROAD.is_cav
        assert tally.energy[k] == pytest.approx(metrics["energy"], rel=1e-4)
        assert tally.distance[k] / 8 == pytest.approx(metrics["distance_m"], rel=1e-5)
        if rides:
            acceleration = episode.acceleration[1:, cavs]
            jerk = np.sqrt(np.mean(np.diff(acceleration, axis=0) ** 2, axis=0)) / ROAD.dt
            gap, speed = episode.spacing[1:, cavs], episode.velocity[1:, cavs]
            short = np.maximum(np.where(speed > 7, 0.85 * speed, 3.3) - gap, 0).max(axis=0)
            assert tally.largest_gap[k] == pytest.approx(gap.max(axis=0), abs=0.01)
            assert tally.shortfall[k] == pytest.approx(short, abs=0.01)
            assert tally.braking[k] == pytest.approx(-acceleration.min(axis=0), abs=0.01)
            assert tally.jerk[k] == pytest.approx(jerk, rel=0.01)


def test_the_drives_agree_with_rollout():
    drives = Drives(ROAD, SEEDS, HEADS, DEFAULT_LINK)
    pilot = build("pilot-connected", ROAD)[0].policy
    assert_agree(drives.humans, rollout(ROAD, None, SEEDS, HEADS), rides=False)
    tally = drives.run(pilot.controller.compiled_law, pilot.guard_law, 100)
    assert_agree(tally, rollout(ROAD, pilot, SEEDS, HEADS))


def test_a_batch_of_baselines_drives_as_in_rollout():
    acc = CONTROLLERS["acc"]
    shared = {"speed_gain": 1.0, "limit": 90, "approach": 0.3, "reserve": 0}
    candidates = [
        shared | {"gap_gain": 0.05, "headway": 2.0, "reach": 0.7},
        shared | {"gap_gain": 0.1, "headway": 0.7, "reach": 0.25},
    ]
    tallies = acc._tallies(Drives(ROAD, SEEDS, HEADS), candidates, 100)
    assert tallies[1].shortfall.max() > 0.1
    for tally, settings in zip(tallies, candidates, strict=True):
        assert_agree(tally, rollout(ROAD, acc.capped(ROAD, **settings), SEEDS, HEADS))


def test_an_electric_car_s_kinetic_energy_is_left_out():
    road = ROAD.replace(energy="electric", head=Trace([0, 40], [25, 5]))
    expected = measure(rollout(road, None, [0])[0])["energy"]
    assert Drives(road, [0], None).humans.energy[0] == pytest.approx(expected, rel=1e-4)
    assert expected > 0


def test_long_steps_keep_the_fuel_and_the_humans_reaction():
    road = with_cars(practice_road(ROAD), 40, [1])
    fine, coarse = (Drives(one, SEEDS, HEADS).humans for one in (road, in_long_steps(road)))
    assert coarse.energy == pytest.approx(fine.energy, rel=0.02)
    assert in_long_steps(road.replace(reaction_delay=0.6)).dt == pytest.approx(0.3)


def tally(**changes):
    """One drive of two CAVs that save 25% and keep every limit; a change is to the second CAV."""
    fields = {"energy": 80.0, "distance": 1000.0, "smallest_gap": 2.0}
    rides = {"largest_gap": 50.0, "shortfall": 0.0, "braking": 1.0, "jerk": 0.1, "sway": 0.0}
    return Tally(
        **{name: np.array([changes.get(name, value)]) for name, value in fields.items()},
        **{name: np.array([[value, changes.get(name, value)]]) for name, value in rides.items()},
    )


@pytest.mark.parametrize(
    ("changes", "term", "cost"),
    [
        ({"distance": 970.0, "energy": 77.6}, "distance", 0.02 * 1.0),
        ({"largest_gap": 61.0}, "cap", 4 * 0.01),
        ({"shortfall": 2.0}, "short gap", 2 * 0.01),
        ({"braking": 3.5}, "braking", 1.5 * 0.02),
        ({"jerk": 0.3}, "jerk", 0.1 * 0.15),
        ({"smallest_gap": -0.1}, "collision", 1.0),
    ],
)
def test_each_breach_of_the_ride_costs_its_price_and_nothing_else_does(changes, term, cost):
    against = Yardstick(*np.array([[100.0], [1000.0]]), 57.0, *np.array([[2.0], [0.2]]))
    terms = ride.terms([tally(**changes)], against)
    assert terms == pytest.approx(dict.fromkeys(terms, 0.0) | {"saving": 0.25, term: -cost})


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({"largest_gap": 60.0, "jerk": 9.0}, 0.0),
        ({"largest_gap": 66.0}, 0.1 * 2),
        ({"distance": 950.0, "energy": 76.0}, 0.02 * 10),
        ({"smallest_gap": 0.0}, 1.0),
    ],
)
def test_the_saving_alone_pays_for_the_cap_the_distance_and_collisions(changes, cost):
    judge = saving.Judge(ROAD, [0], 60)
    judge.drives[0]._humans_alone = tally(energy=100.0), None
    assert judge.score([tally(**changes)]) == pytest.approx(0.25 - cost)


def test_a_short_gap_is_a_time_gap_at_speed_and_a_length_in_a_crawl():
    assert (shortfall(15.0, 20.0), shortfall(3.0, 1.0)) == pytest.approx((2.0, 0.3))


def test_a_draw_holds_several_shares_and_no_evaluation_seed():
    practice = ride.Setting(road_for(MEASURED), 60, NO_LINK).draw(np.random.default_rng(0))
    shares = {len(one.road.cavs) / one.road.n_vehicles for one in practice.drives}
    assert shares >= {0.04, 0.1, 0.2, 0.5}
    assert max(one.seeds[0] for one in practice.drives) < FIRST_EVALUATION_SEED
    assert practice.yardstick.gap == 57 and practice.yardstick.braking.min() == 2


def test_the_aim_spans_the_study_s_populations_unless_the_road_has_its_own_humans():
    shipped = [make_config(name) for name in MEASURED.study_record.populations]
    assert len(ride.populations(road_for(MEASURED))) == len(shipped) >= 3
    assert {road_for(one.replace(cavs=(1, 7))) for one in shipped} == {road_for(MEASURED)}
    own = road_for(MEASURED.replace(driver_params={"T": 1.9}))
    assert ride.populations(own) == [own] and own.parameters["T"] == 1.9


def test_tuning_for_the_ride_beats_the_untuned_law_on_its_drives(monkeypatch):
    for name, value in {"ROWS": ((20, 5),), "JAM_DURATION": 200, "SELECTION_DRAWS": 2}.items():
        monkeypatch.setattr(ride, name, value)
    monkeypatch.setattr(capped, "POPULATION", 10)
    acc, road = CONTROLLERS["acc-connected"], road_for(MEASURED)
    tuned, cost = acc.search_energy(road, 60, 4)
    untuned = {name: one.start for name, one in acc.space_on(road).items()} | {"limit": 57}
    better, worse = acc.scores(ride.trials(road, 60)[0], [tuned, untuned])
    assert better > worse and "fourth_gain" in tuned and "40 candidates on 16" in cost.budget


@pytest.mark.parametrize(("setup", "channels"), [("i24-car", 2), ("i24-measured", 4)])
def test_connected_cruise_control_has_the_pilot_s_link(setup, channels):
    acc, pilot = (
        build(n, make_config(setup))[0].policy for n in ("acc-connected", "pilot-connected")
    )
    assert acc.link == pilot.controller.link and acc.link.channels == channels
    step, constants, size = acc.compiled_law
    for channel in range(channels):
        messages, alone, told = np.full(channels, np.nan), np.zeros(size), np.zeros(size)
        silent = [step(constants, alone, 25.0, 10.0, 10.0, messages) for _ in range(50)][-1]
        step(constants, told, 25.0, 10.0, 10.0, messages)
        messages[channel] = 2.0
        assert [step(constants, told, 25.0, 10.0, 10.0, messages) for _ in range(49)][-1] < silent


def test_messages_do_not_pull_connected_cruise_control_into_a_standing_car():
    gains = {"gap_gain": 0.05, "speed_gain": 0.8, "next_gain": 0.2, "second_gain": 0.1}
    acc = CONTROLLERS["acc-connected"].make(ROAD, headway=2, standstill=5, window=1, **gains)
    step, constants, size = acc.compiled_law
    memory = np.zeros(size)
    assert max(step(constants, memory, 3.0, 0.0, 0.0, np.full(2, 30.0)) for _ in range(50)) < 0
