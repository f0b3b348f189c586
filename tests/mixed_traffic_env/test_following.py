"""The checks of humans, on made-up fields and episodes whose figures are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from mixed_traffic_env import InputError, make_config, rollout
from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.humans import experiments, following
from mixed_traffic_env.humans.experiments import RingRun
from mixed_traffic_env.humans.following import Following
from mixed_traffic_env.humans.verdicts import Validation
from mixed_traffic_env.recordings.speed_field import SpeedField, wave_speed_of

CALM = make_config(driver="idm", driver_params={"v0": 1000, "a": 3}, dt=0.5)
CONCAVE = np.sqrt(np.arange(1, 51) / 50)


def field_of(speed, length=1000, duration=2400, cell=(50.0, 4.0)):
    """`speed` is a function of the place and the time."""
    place, time = np.mgrid[cell[0] / 2 : length : cell[0], cell[1] / 2 : duration : cell[1]]
    return SpeedField((speed(place, time) + 0 * place).astype(np.float32), cell)


def test_a_drive_has_scipys_interpolation_of_the_field_along_its_way():
    field = SpeedField(np.random.default_rng(0).uniform(5, 15, (8, 20)), (100.0, 10.0))
    places, times = 50 + 100 * np.arange(8), 5 + 10 * np.arange(20)
    speed, drive = RegularGridInterpolator((places, times), field.speed), field.drive(1)
    way = np.r_[0, np.cumsum(drive.speed[1:] + drive.speed[:-1]) / 4]
    along = np.clip(way, 50, 750), np.clip(1 + drive.time, 5, 195)
    assert drive.speed == pytest.approx(speed(along), abs=0.03) and 800 < way[-1] < 808


@pytest.mark.parametrize(("length", "duration"), [(150, 900), (3000, 900), (1000, 120)])
def test_the_wave_speed_holds_on_a_short_stretch_or_time_and_under_a_trend(length, duration):
    def waves(place, time):
        return 12 + 3 * np.sin((time + place / 6) / 7) + np.sin((time + place / 6) / 17) + time / 99

    field = field_of(waves, length, duration, (25.0, 2.0))
    assert field.wave_speed == pytest.approx(-6, rel=0.02)


def test_noise_and_a_faint_ripple_have_no_wave_speed():
    assert np.isnan(wave_speed_of(np.random.default_rng(0).normal(12, 2, (40, 900)), (25, 2)))
    assert np.isnan(field_of(lambda x, t: 12 + 0.002 * np.sin((t + x / 6) / 7)).wave_speed)


def test_drives_lead_only_through_a_jam_and_if_they_leave_in_time():
    jam = field_of(lambda place, time: np.where(time < 1000, 25, 8))
    assert following.leading_starts(jam) == list(range(1000, 2300, 100))
    assert following.leading_starts(jam, 2000) == [2000, 2100, 2200]
    free = field_of(lambda place, time: 25, duration=12_000)
    assert following.leading_starts(free) == list(range(0, 12_000, 900))  # of 40, at most 18
    for since, message in ((2300, "crosses its 1,000 m"), (2400, "lasts"), (-1, "lasts")):
        with pytest.raises(InputError, match=message):
            following.leading_starts(jam, since)


def test_steady_humans_match_a_steady_field_as_far_as_they_reach_it():
    measured = following.follow(CALM, field_of(lambda place, time: 10), [0, 300])
    # Cars pass every 1.7 s, so in the 100 s of the drive car 25 is the last to spend 40 s there.
    assert measured.cars == (5, 10, 25) and measured.collisions == 0
    expected = np.outer([0, 0, 100 * ENERGY_MODELS["suv"].rate(10.0, 0.0)], np.ones(3))
    assert measured.real == pytest.approx(expected, abs=1e-4) and measured.speed_error < 1e-4
    assert measured.simulated == pytest.approx(expected, abs=1e-4)
    with pytest.raises(InputError, match="300 m are too short"):
        following.follow(CALM, field_of(lambda place, time: 10, length=300), [0])


def test_each_follower_is_set_beside_the_drive_that_enters_with_it():
    """The field rises by 0.01 m/s each second, which every follower does 1 s after its leader."""
    measured = following.follow(CALM, field_of(lambda place, time: 5 + time / 100), [500])
    assert measured.cars == (5, 10, 25)
    assert measured.real[1] == pytest.approx(0.01, rel=0.1)
    assert measured.speed_error == pytest.approx(
        0.01 * np.sqrt(np.mean(np.r_[5, 10, 25] ** 2)), 0.2
    )


def test_the_simulated_field_holds_the_cars_speeds_where_the_cars_are():
    road = make_config(n_vehicles=10, head="steady", duration=40)
    (episode,) = rollout(road, None, [0])
    episode.velocity[:] += np.arange(10)  # car 1 is 20 m behind the head, and car 10 is 200 m
    field = field_of(lambda place, time: time, cell=(10.0, 4.0))
    real, simulated = following.both_fields(field, 100, episode)
    place, time = np.mgrid[5:1000:10, 2:40:4]
    behind = (15 * time - place) / 20
    inside = (behind >= 1) & (behind <= 10)
    assert simulated == pytest.approx(np.where(inside, 14 + behind, np.nan), nan_ok=True)
    assert real == pytest.approx(np.where(inside, 100 + time, np.nan), nan_ok=True)


def test_a_fine_field_is_thinned_and_keeps_its_extent():
    thin = following.thinned(field_of(lambda place, time: 10, duration=60, cell=(1.25, 0.5)))
    assert (thin.cell, thin.length, thin.duration) == ((2.5, 2), 1000, 60)


def test_an_experiment_is_measured_after_its_start_or_in_the_later_half_of_a_crash(monkeypatch):
    def episode(seconds, start, swing):
        time = np.arange(seconds + 1.0)
        speed = np.where(time < start, 30, 5 + swing * (-1) ** time)
        return SimpleNamespace(time=time, velocity=np.outer(speed, np.ones(22)))

    runs = [episode(700, 200, 1), episode(300, 150, 3)]
    monkeypatch.setattr(experiments, "rollout", lambda *_, **__: runs)
    assert experiments.growth(CALM) == pytest.approx(2, rel=1e-3)
    assert experiments.ring(CALM)[:2] == pytest.approx((2, 3600 * 5 * 22 / 260), rel=0.01)


@pytest.mark.parametrize(
    ("deviation", "flow", "passed"),
    [(2.1, 1500, True), (4.4, 2100, True), (1.9, 1480, False), (4.6, 2110, False)],
)
def test_the_ring_is_held_to_its_ranges_on_both_sides(deviation, flow, passed):
    verdicts = Validation(CONCAVE, RingRun(deviation, flow, None), None).verdicts
    assert [verdict.passed for verdict in verdicts] == [True, passed, passed]


@pytest.mark.parametrize(
    ("growth", "finding"),
    [
        (CONCAVE, "It grows concavely. The deviation is 0.14, 0.71 and 1.00"),
        (0.4 * CONCAVE, "too steady"),
        (3 * CONCAVE, "too large waves"),
        (0.5 + CONCAVE**4, "not grow concavely"),
    ],
)
def test_the_words_on_growth_name_what_is_wrong(growth, finding):
    assert finding in Validation(growth, None, None).verdicts[0].words


def test_the_headline_names_each_failed_check_and_the_words_the_worst_car():
    real, field = np.full((3, 2), 2.0), field_of(lambda place, time: 10)
    measured = Following(
        (0, 300), (25, 50), real, real * [[1, 1], [1.1, 0.7], [1, 1]], 0, (-5, -5), 1
    )
    result = Validation(CONCAVE, RingRun(3, 1800, None), measured, field)
    assert (
        result.headline("They")
        == "They pass 6 of 8 checks. They fail: rms acceleration, collisions."
    )
    assert (
        "Car 50 is furthest from the real one: 1.4 against 2 m/s², or -30.0%"
        in result.verdicts[1].words
    )
    assert (
        "2 virtual drives" in result.basis and "No field" in Validation(CONCAVE, None, None).basis
    )


def test_a_chance_match_of_the_first_and_last_minutes_is_no_wave():
    rng = np.random.default_rng(3)
    for _ in range(5):
        assert np.isnan(wave_speed_of(rng.normal(12, 2, (8, 600)), (50, 2)))
