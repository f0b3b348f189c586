"""The made-up drives on which laws for trips are trained, and what they are scored against."""

from types import SimpleNamespace

import numpy as np
import pytest

from baselines.aims import ride, saving
from baselines.aims.drives import Tally
from mixed_traffic_env import Trace, make_config
from mixed_traffic_env.road.jam import jam
from mixed_traffic_env.road.link import BY_DISTANCE

ROAD = ride.road_for(make_config("i24-measured"))


def sine(amplitude, period):
    time = np.arange(0, 1000, 0.05)
    return Trace(time, 20 + amplitude * (1 - np.cos(2 * np.pi * time / period)))


def behind_a_lag(amplitude, period):
    """The hardest braking and the rms jerk, from the frequency response of 1 / (1 + 1.2 s)."""
    rate = 2 * np.pi / period
    braking = amplitude * rate / abs(1 + 1.2j * rate)
    return braking, braking * rate / 2**0.5


def test_a_gentle_ride_is_that_of_a_first_order_lag():
    assert ride.gentle_ride(sine(8, 20), 0.05) == pytest.approx(behind_a_lag(8, 20), rel=0.01)
    assert ride.gentle_ride(Trace([0, 10, 40], [0, 20, 5]), 0.1)[0] == pytest.approx(0.5)


def test_a_lone_car_may_ride_as_harshly_as_its_head_asks():
    row = SimpleNamespace(humans=SimpleNamespace(energy=[7], distance=[9]))
    lone = SimpleNamespace(heads=[sine(12, 20), sine(1, 50)], road=SimpleNamespace(dt=0.05))
    against = ride.Practice([row], [lone], 60).yardstick
    (braking, jerk), (_, calm) = behind_a_lag(12, 20), behind_a_lag(1, 50)
    assert against.braking == pytest.approx([2, braking, 2], rel=0.01)
    assert against.jerk == pytest.approx([0.2, *np.hypot([jerk, calm], 0.15)], rel=0.01)


def test_half_of_the_jams_begin_elsewhere_and_slow_gently_into_their_own_start():
    moved = 0
    for seed in range(60):
        plain = jam(np.random.default_rng(seed), 0, 500)
        drive = ride.jam_drive(np.random.default_rng(seed), 500)
        moved += not np.array_equal(drive.speed, plain.speed)
        braking, plainly = (np.diff(one.speed) / -np.diff(one.time) for one in (drive, plain))
        assert braking.max() <= max(plainly.max(), 1.5) + 1e-9
        assert plain.speed.min() <= drive.speed.min() and drive.speed.max() <= plain.speed.max()
    assert 20 < moved < 40


def test_most_harsh_drives_are_jams_that_are_played_faster(monkeypatch):
    monkeypatch.setattr(ride, "random_trip", lambda *_: None)
    monkeypatch.setattr(ride, "jam_drive", lambda rng, seconds: Trace([0, seconds], [0, seconds]))
    drives = [ride.harsh_drive(np.random.default_rng(seed)) for seed in range(200)]
    hastes = [drive.speed[-1] / drive.duration for drive in drives if drive]
    assert len(hastes) == pytest.approx(140, abs=15)
    assert (min(hastes), max(hastes)) == pytest.approx((1, 1.3), abs=0.01)


def test_the_rows_have_the_stated_mix_of_humans_heads_and_links(monkeypatch):
    monkeypatch.setattr(ride, "ROWS", ((7, 3),) * 300)
    monkeypatch.setattr(ride, "made_up", lambda head, rng: head)
    monkeypatch.setattr(ride, "Drives", lambda road, seeds, heads, link: (road, *heads, link))
    monkeypatch.setattr(ride, "Practice", lambda rows, rides, max_gap: rows)
    rows = ride.Setting(ROAD, 60, BY_DISTANCE).draw(np.random.default_rng(0))
    roads, heads, links = zip(*rows, strict=True)
    assert {road.cavs for road in roads} == {(1, 4, 7)}
    drivers = [road.parameters for road in roads]
    plain = [driver["T"][0] / 1.27 for driver in drivers if not driver["wander"].any()]
    assert len(plain) / 300 == pytest.approx(0.5, abs=0.07)
    assert (min(plain), max(plain)) == pytest.approx((0.9, 1.1), abs=0.01)
    assert heads.count("waves") / 300 == pytest.approx(0.8, abs=0.06)
    assert np.mean([link.loss == 1 for link in links]) == pytest.approx(0.1, abs=0.04)


def test_the_drives_that_choose_a_result_are_never_tuned_on(monkeypatch):
    monkeypatch.setattr(ride.Setting, "draw", lambda self, rng: rng.random())
    tuned_on, chosen_on = ride.trials(ROAD, 60)
    assert len({*tuned_on, *chosen_on}) == len(tuned_on) + len(chosen_on) == 16
    (first,), (final,) = saving.trials(saving.road_for(make_config("i24")), 60)
    assert len({*first.drives[0].seeds, *final.drives[0].seeds}) == 8 + 16
    assert (first.max_gap, final.max_gap) == (60, 58)


def tally(drives=1, **figures):
    """Drives of one CAV that use 80 for 1,000 m, and keep every limit unless `figures` say not."""
    calm = {"energy": 80, "distance": 1000, "smallest_gap": 2, "largest_gap": 50}
    columns = [np.resize((calm | figures).get(name, 0), drives) for name in Tally._fields]
    return Tally(*columns[:3], *(column[:, None] for column in columns[3:]))


def test_each_term_of_the_ride_is_a_mean_over_the_drives_that_it_judges():
    rows = [tally(), tally(energy=48, distance=960)]
    lone = [tally(energy=1, braking=4, smallest_gap=0), tally(braking=4, largest_gap=65)]
    limits = np.array([2, 2, 3, 5]), np.ones(4)
    terms = ride.terms(rows + lone, ride.Yardstick(np.r_[100, 100], np.r_[1e3, 1e3], 57, *limits))
    expected = {"saving": (0.25 + 1) / 2, "distance": -0.03 / 2, "cap": -0.08 / 4}
    expected |= {"short gap": 0, "braking": -0.02 / 4, "jerk": 0, "collision": -1 / 4}
    assert terms == pytest.approx(expected)


def test_the_saving_alone_forgives_one_short_drive_in_five_and_one_that_uses_nothing():
    judge = saving.Judge(ROAD, range(5), 60)
    judge.drives = [SimpleNamespace(humans=tally(5, energy=[100, 100, 100, 0, 100]))]
    own = tally(
        5,
        energy=[40, 80, 80, 80, -5],
        distance=[500, 1000, 1000, 1000, 1000],
        largest_gap=[50, 63, 50, 50, 50],
        smallest_gap=[2, 2, 0, 2, 2],
    )
    assert judge.score([own]) == pytest.approx(3 * 0.25 / 5 - 2 * 0.05 - 1 / 5)
