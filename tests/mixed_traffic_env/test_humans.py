"""The wandering driver, commercial cruise controls, and the checks of whether humans are real."""

from pathlib import Path

import numpy as np
import pytest

from mixed_traffic_env import InputError, Trace, drawing, make_config, read_field, rollout
from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.simulator import Simulator
from mixed_traffic_env.humans import experiments, following, verdicts
from mixed_traffic_env.humans.verdicts import Validation, validate
from mixed_traffic_env.recordings.speed_field import wave_speed_of
from mixed_traffic_env.road.drivers import CRUISE_SETTINGS, WANDER_TIME, idm, idm_2d_wandering

SHARED = Path(__file__).parents[3] / "shared" / "fields" / "i24_lane1_2024-05-17.npy"
needs_field = pytest.mark.skipif(not SHARED.exists(), reason="the measured field is not here")
FEW = {"n_vehicles": 6, "cavs": [4], "duration": 60}


@pytest.fixture(scope="module")
def field():
    return read_field(SHARED, cell=(32.19, 4), speed_unit="ft/s", first_row="downstream")


@pytest.mark.parametrize("dt", [0.1, 0.5])
def test_z_is_normal_and_forgets_in_its_time(dt):
    road = make_config(driver="idm-2d", n_vehicles=4000, cavs=(), dt=dt, head="steady")
    engine = Simulator(road, 1)
    engine.seed([0])
    engine.reset()
    z = engine._running().cars[0, at.WANDER]
    first = z.copy()
    for _ in range(round(WANDER_TIME / dt)):
        engine.step(np.zeros((1, 0)))
    assert np.corrcoef(first, z)[0, 1] == pytest.approx(np.exp(-1), abs=0.04)
    for values in first, z:
        assert (values.mean(), values.std()) == pytest.approx((0, 1), abs=0.05)
        assert np.mean(np.abs(values) > 1.96) == pytest.approx(0.05, abs=0.012)


def test_the_law_is_an_idm_with_another_time_gap_and_in_a_crawl_another_a():
    own = (35, 1.2, 2.4, 2.3, 1.4, 0.1, 0.8, 0.4)
    assert idm_2d_wandering(30, 15, 14, 2, *own) == pytest.approx(
        idm(30, 15, 14, 35, 1.44, *own[2:5])
    )
    assert idm_2d_wandering(30, 15, 14, -20, *own) == pytest.approx(
        idm(30, 15, 14, 35, 0.36, *own[2:5])
    )
    assert idm_2d_wandering(9, 0, 1, 1, *own) == pytest.approx(idm(9, 0, 1, 35, 1, 0.8, 2.3, 1.4))


def test_wandering_is_seeded_and_does_not_depend_on_the_policy_or_the_batch():
    road = make_config("i24-measured", **FEW, driver_noise=0, head="steady")
    one, other = rollout(road, None, [1, 2])
    (alone,) = rollout(road, lambda observation: [-0.01], [2])
    assert np.array_equal(alone.velocity[:, :3], other.velocity[:, :3])
    assert np.abs(one.velocity - other.velocity).max() > 0.2


@pytest.mark.parametrize("setting", CRUISE_SETTINGS)
def test_a_cruise_control_has_its_transfer_function_and_no_noise(setting):
    k1, k2, tau, eta = CRUISE_SETTINGS[setting]
    sine = {"head": "sine", "head_options": {"amplitude": 0.5, "period": 40}, "duration": 400}
    road = make_config(**sine, cruise_share=1, cruise_setting=setting, driver_noise=0.3)
    (episode,) = rollout(road.replace(reaction_delay=0.5), None, [0])
    s = 2j * np.pi / 40
    gain = abs((k1 + k2 * s) / (s**2 + (k2 + k1 * tau) * s + k1))
    assert np.ptp(episode.velocity[-800:], axis=0) == pytest.approx(gain ** np.arange(1, 4), 1e-3)
    assert episode.spacing[0] == pytest.approx(eta + 15 * tau)


def test_cruise_controls_are_spread_and_hold_their_gap_as_the_equilibrium_moves():
    road = make_config("i24", cruise_share=0.2, driver_noise=0, head=Trace([0, 5], [9, 9]))
    assert road.has_cruise.sum() == 40 and np.diff(np.flatnonzero(road.has_cruise)).max() <= 8
    (episode,) = rollout(road, None, [0], observations=True)
    assert np.abs(episode.state).max() < 1e-6
    assert np.abs(episode.observation[-1, :-2:2][~road.is_cav]).max() < 1e-4
    with pytest.raises(InputError, match="needs a cruise_share"):
        make_config(cruise_setting="longest")


def test_listed_drivers_repeat_only_when_asked():
    lists = {"driver_params": {"alpha": [0.5, 0.7]}, "driver_ranges": {"beta": [[1, 2], [3, 4]]}}
    road = make_config(n_vehicles=5, repeat_drivers=True, **lists)
    assert road.parameters["alpha"].tolist() == [0.5, 0.7, 0.5, 0.7, 0.5]
    assert road.parameter_bounds["beta"][:, 0].tolist() == [1, 3, 1, 3, 1]
    with pytest.raises(InputError, match="repeat_drivers"):
        make_config(n_vehicles=5, **lists)


def test_a_road_diagram_shows_where_the_cars_are():
    (episode,) = rollout(make_config(head="steady"), None, [0])
    (lines,) = drawing.space_time(episode, frame="road").collections
    points = np.concatenate(lines.get_segments())
    assert (points[:, 1].min(), points[:, 1].max()) == pytest.approx((-0.06, 0.88))
    with pytest.raises(InputError, match="frame='car'"):
        drawing.space_time(episode, frame="car")


def test_the_figures_of_a_sine():
    time, rate = np.arange(0, 4000, 0.5), 2 * np.pi / 80
    deviation, acceleration, _ = following.figures_of(10 + 4 * np.sin(rate * time))
    smoothed = np.exp(-((4 * rate) ** 2) / 2)
    assert (deviation, acceleration) == pytest.approx(np.r_[4, 4 * rate * smoothed] / 2**0.5, 5e-3)


@pytest.mark.parametrize(
    ("deviations", "passed"),
    [
        (np.sqrt(np.arange(1, 51) / 50), True),
        (0.4 * np.sqrt(np.arange(1, 51) / 50), False),
        (2.1 * np.sqrt(np.arange(1, 51) / 50), False),
        ((np.arange(1, 51) / 50) ** 2, False),
        (np.linspace(2, 1, 50) ** 2, False),
    ],
)
def test_growth_must_be_concave_and_of_the_right_size(deviations, passed):
    assert Validation(deviations, None, None).verdicts[0].passed is passed


def test_each_figure_is_held_to_its_own_tolerance_on_both_sides():
    def failed(shares, wave=-5.0):
        simulated = np.ones((3, 2)) + np.c_[np.zeros(3), shares]
        measured = following.Following((0,), (25, 50), np.ones((3, 2)), simulated, 0, (-5, wave), 0)
        return [not verdict.passed for verdict in verdicts._on_the_field(measured)]

    assert failed([0.14, -0.19, 0.09], -5.5) == [False] * 4
    assert failed([-0.16, 0.21, -0.11], -4.4) == [True] * 4
    assert failed([0, 0, 0], np.nan) == [False, False, False, True]


def test_stable_drivers_settle_to_the_rings_uniform_flow():
    calm = {"a": 3.0, "v0": 1000.0, "T": 1.0, "s0": 2.0}
    run = experiments.ring(make_config(driver="idm", driver_params=calm, dt=0.5), range(1))
    assert run.deviation < 1e-3
    assert run.flow == pytest.approx(3600 * (260 / 22 - 5 - 2) * 22 / 260, rel=1e-3)
    assert experiments.ring(make_config(driver="idm", driver_params={"s0": 8})) is None


@needs_field
def test_circles_humans_fail_as_was_measured_independently(field):
    measured = following.follow(make_config("i24", dt=0.2), field, range(1800, 6601, 600))
    assert measured.real[:, 0] == pytest.approx([5.5, 0.31, 56], rel=0.06)
    assert measured.simulated[:, -1] == pytest.approx([9.3, 0.73, 95], rel=0.12)


@needs_field
@pytest.mark.parametrize("setup", make_config("i24-measured").study_record.populations)
def test_each_population_passes_on_drives_that_it_was_not_fitted_to(setup, field):
    result = validate(make_config(setup), field, following.leading_starts(field, 4800))
    assert [verdict.words for verdict in result.verdicts[:5] if not verdict.passed] == []


@needs_field
def test_the_made_up_waves_resemble_the_virtual_drives(field):
    def figures(trace):
        speed = np.interp(np.arange(0, trace.duration, 0.5), trace.time, trace.speed)
        stops = np.sum(np.diff((speed < 3).astype(int)) == 1) / trace.duration
        return speed.mean(), *following.figures_of(speed)[:2], stops

    real = [figures(field.drive(start)) for start in range(1800, 6601, 600)]
    head = make_config("i24-measured").scenario
    made_up = [figures(head.motion(seed, 0, {})) for seed in range(100)]
    assert np.mean(made_up, axis=0) == pytest.approx(np.mean(real, axis=0), rel=0.15)


def test_a_platoons_small_waves_travel_at_newells_speed(tmp_path):
    """In a queue, c = -(length + s0) / T."""
    drivers = {"v0": 1000, "T": 1.4, "a": 1.5, "s0": 2}
    time = np.arange(700.0)
    head = Trace(time, 5 + np.sin(time / 20) + np.sin(time / 31))
    road = make_config("i24", driver_params=drivers, head=head, dt=0.5, message_delay=0)
    (episode,) = rollout(road, None, [0])
    grid = following.SpeedField(np.zeros((80, 175), np.float32), (25.0, 4.0))
    simulated = following.both_fields(grid, 0, episode)[1]
    assert wave_speed_of(simulated, grid.cell) == pytest.approx(-5, rel=0.05)
