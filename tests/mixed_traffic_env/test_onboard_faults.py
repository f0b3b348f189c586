"""What `Onboard` does when its sensors fail, on slopes, and where the gain must give way."""

import itertools
import math

import numpy as np
import pytest

import hinf_pi
from baselines.controllers import build
from mixed_traffic_env import Car, InputError, Onboard, make_config
from mixed_traffic_env.episodes.connected import Connected
from mixed_traffic_env.onboard.car import step_together

from ..faulty_radar import NAN, drive, random_drive

RELEASED, MEASURED = make_config("i24-car"), make_config("i24-measured")
QUIET = Car(max_accel=1.5, actuator_lag=0.3, message_delay=0.2)


def follow(observation):
    gap, speed, speed_ahead = observation
    return [(0.1 * (gap - 5 - 1.5 * speed) + 0.6 * (speed_ahead - speed)) / 5]


def pilot(config=RELEASED, set_speed=33):
    return Onboard(build("pilot", config)[0].policy, config, set_speed)


def ahead(speed, seconds, brakes_at=math.inf, braking=1.0):
    time = 0.1 * np.arange(10 * seconds + 1)
    return np.maximum(speed - braking * np.maximum(time - brakes_at, 0), 0).tolist()


def during(first, last, change):
    return lambda k, *seen: change(*seen) if first <= k <= last else seen


def test_random_faults_cause_no_collision():
    first, least = pilot(MEASURED), []
    for seed in range(2000):
        scene, kind, start = random_drive(seed, braking=8)
        run = drive(first.another(), **scene)
        assert run.gap_covered[:start].mean() > 0.9 or run.gap[:start].max() > 150
        assert run.gap.min() > 0 and not any(run.gap_covered & (run.gap < 2)), (seed, kind)
        least.append(run.gap.min())
    assert np.mean(np.array(least) < 8) > 0.1  # many drives do end close behind a standing car


@pytest.mark.parametrize("braking", [0, 1, 5])
def test_a_blind_car_stops_behind_whatever_the_car_ahead_does(braking):
    blind = during(200, 600, lambda gap, speed, speed_ahead: (NAN, speed, NAN))
    run = drive(pilot(), 50, 25, ahead(25, 50, 19.8, braking), blind)
    assert run.gap.min() > 2 and run.speed[400] == 0 and run.command[-1] <= -1.5
    assert not run.gap_covered[200:].any() and run.command[200:208].min() > -0.5


def test_a_ghost_just_before_blindness_does_not_hide_the_true_car():
    def radar(k, gap, speed, speed_ahead):
        if k == 100:
            return 90, speed, 10
        return (NAN, speed, NAN) if k > 100 else (gap, speed, speed_ahead)

    assert drive(pilot(MEASURED), 50, 25, ahead(25, 30, 10, 8), radar).gap.min() > 2


@pytest.mark.parametrize("period", [2, 3, 5])
@pytest.mark.parametrize("rare", ["far", "near"])
def test_the_nearer_of_two_cars_is_held(period, rare):
    def flicker(k, gap, speed, speed_ahead):
        far = k > 20 and (k % period == 0) == (rare == "far")
        return (gap + 40, speed, 25) if far else (gap, speed, speed_ahead)

    scene = 50, 25, ahead(25, 40, 10, 2)
    whole, run = drive(pilot(), *scene), drive(pilot(), *scene, flicker)
    assert np.abs(run.gap - whole.gap).max() < 2 and np.diff(run.command).max() < 0.21


def test_a_car_that_flickers_from_its_first_sighting_is_confirmed():
    def flicker(k, gap, speed, speed_ahead):
        return (gap, speed, speed_ahead) if k % 3 == 0 else (math.inf, speed, NAN)

    run = drive(pilot(), 110, 25, ahead(0, 30), flicker)
    assert run.gap.min() > 2 and run.speed[-1] < 0.5


def test_a_standing_car_behind_one_that_leaves_is_answered_at_once():
    leaving = during(0, 19, lambda gap, speed, speed_ahead: (40, speed, 25))
    run = drive(pilot(set_speed=25), 140, 25, ahead(0, 20), leaving)
    assert run.command[20] < run.command[19] - 0.19 and run.gap.min() > 2


@pytest.mark.parametrize("gap", [math.inf, 55])
def test_a_ghost_is_answered_and_not_kept(gap):
    ghost = during(50, 50, lambda gap, speed, speed_ahead: (30, speed, 0))
    run = drive(pilot(set_speed=30), gap, 30, ahead(30, 10), ghost)
    assert run.command[50] == -5 and run.command[54] >= -0.1 and run.speed.min() > 28.5
    assert np.diff(run.command).max() < 1.5


@pytest.mark.parametrize(
    "change",
    [
        lambda gap, speed, speed_ahead: (50, speed, speed_ahead),
        lambda gap, speed, speed_ahead: (gap, -5, speed_ahead),
        lambda gap, speed, speed_ahead: (gap, speed, -5),
        lambda gap, speed, speed_ahead: (gap, speed, 25),
    ],
)
def test_readings_that_contradict_one_another_end_the_claim(change):
    run = drive(pilot(), 50, 25, ahead(25, 40, 10), during(100, 400, change))
    assert run.covered[:100].all() and not run.gap_covered[150:300].any() and run.gap.min() > 2


def test_a_gap_that_thaws_is_trusted_again():
    frozen = during(100, 160, lambda gap, speed, speed_ahead: (50, speed, speed_ahead))
    run = drive(pilot(), 50, 25, np.maximum(ahead(25, 40, 10, 2), 15).tolist(), frozen)
    assert run.command[155] <= -1.5 and run.covered[-1] and run.speed[-1] > 13


@pytest.mark.parametrize("set_speed", [0, 20])
def test_a_lower_set_speed_is_reached_as_on_a_free_road(set_speed):
    free, run = (drive(pilot(set_speed=set_speed), gap, 25, ahead(25, 30)) for gap in (999, 50))
    assert np.abs(run.speed - free.speed).max() < 0.1 and abs(run.speed[-1] - set_speed) < 0.1
    assert run.gap_covered[:100].all() and not run.covered[5:30].any()


def test_a_standing_car_closes_up_and_keeps_the_claim_on_the_gap():
    run = drive(Onboard(hinf_pi.guard(follow, QUIET, trip=True), QUIET), 100, 0, ahead(0, 60))
    assert 4 < run.gap[-1] < 10 and run.gap_covered.all() and not run.covered[5:30].any()
    assert drive(pilot(), 100, 0, ahead(0, 60)).gap[-1] < 20


@pytest.mark.parametrize(("gap", "speed", "most"), [(60, 25, 0.01), (100, 0, 20)])
def test_no_controller_dodges_the_gain(gap, speed, most):
    """Behind a steady car it has no budget, even at its set speed; it closes up just once.

    That takes it to 8 m/s at 1 m/s^2, with a storage of 8 m^2/s^3 for the stop.
    """

    class Shaking:
        steps = 0

        def __call__(self, observation):
            self.steps += 1
            return [1.0 if self.steps % 160 < 100 else -1.0]

    car = Onboard(hinf_pi.guard(Shaking(), QUIET, 1, trip=True), QUIET, set_speed=25)
    run = drive(car, gap, speed, ahead(speed, 200))
    assert np.sum(np.diff(run.speed) ** 2) / 0.1 < most and run.covered[600:].all()


@pytest.mark.parametrize("slows", [(60, 120), (40, 140)])
def test_braking_for_the_set_speed_earns_no_budget_and_only_the_speed_ahead_comes_back(slows):
    """The car ahead slows from 30 to 10 m/s in those steps, while the set speed is 0."""
    car = Onboard(hinf_pi.guard(lambda observation: [1.0], QUIET, 1, trip=True), QUIET)

    def radar(k, *seen):
        car.set_speed = 0 if 5 <= k < 150 else 40
        return seen

    run = drive(car, 45, 30, np.interp(np.arange(500), slows, [30, 10]).tolist(), radar)
    assert run.speed[150] < 9.5 and 10 < run.speed[150:].max() < 12


@pytest.mark.parametrize("slope", [-0.01, -0.06])
@pytest.mark.parametrize("guarded", [True, False])
def test_it_holds_the_brake_on_a_slope(slope, guarded):
    run = drive(pilot() if guarded else Onboard(follow, QUIET), 6, 0, ahead(0, 120), slope=slope)
    assert run.gap[-1] > 4.5 and run.speed[-600:].max() == 0 and run.command[-1] <= -1.5


@pytest.mark.parametrize("slope", [-0.06, -0.01, 0.06])
@pytest.mark.parametrize("gap", [math.inf, 50])
def test_it_keeps_its_speed_on_a_slope(slope, gap):
    run = drive(pilot(set_speed=25), gap, 25, ahead(25, 60), slope=slope)
    assert np.abs(run.speed - 25).max() < 1.5 and abs(run.speed[-1] - 25) < 0.2
    assert run.command[-1] == pytest.approx(9.81 * slope, abs=0.05) and not run.gap_covered[-1]


def test_a_quicker_car_on_a_level_road_is_not_taken_for_a_slope():
    slow = Car(max_accel=3, actuator_lag=0.8, message_delay=0.5)
    car = Onboard(hinf_pi.guard(lambda observation: [1.0], slow, trip=True), slow, set_speed=99)
    speeds = np.interp(0.1 * np.arange(900) % 15, [0, 8, 12, 15], [0, 20, 0, 0]).tolist()
    assert drive(car, 10, 0, speeds).gap_covered.all()


def test_a_number_too_large_for_a_float_is_refused():
    with pytest.raises(InputError, match="three numbers"):
        Onboard(follow, QUIET).step(10**400, 1, 1)


def test_a_law_that_reads_cars_ahead_only_in_later_cavs_is_refused():
    def averaging(observation):
        speeds = np.append(observation[-2], observation[1:-2:2])  # the head's, and each follower's
        return [0.1 * (speeds[max(c - 40, 0) : c].mean() - speeds[c]) for c in RELEASED.cavs]

    with pytest.raises(InputError, match="other cars"):
        Onboard(averaging, RELEASED)


def test_a_users_connected_law_hears_each_channel():
    law = Connected(lambda gap, speed, speed_ahead, heard: np.nansum(heard) / 1000, RELEASED)
    car = Onboard(law, RELEASED)
    assert car.step(40, 20, 20) == 0 and car.step(40, 20, 20, [10, NAN, 20, 40]) == 0.07
    assert car.step(40, 20, 20) == 0.07 and car.another().step(40, 20, 20) == 0
    with pytest.raises(InputError, match="4 speeds"):
        car.step(40, 20, 20, [1, 2])


def test_a_new_target_is_not_held():
    car = pilot()
    for _ in range(5):
        car.step(40, 20, 20)
    car.new_target()
    car.step(80, 20, 20)
    assert car.covered


@pytest.mark.parametrize("make", [pilot, lambda: Onboard(follow, QUIET)])
def test_cars_that_step_together_drive_as_they_do_alone(make):
    first = make()
    runs = [drive(first.another(), **random_drive(seed, 2)[0]) for seed in (0, 5, 7)]
    cars, silence = [first.another() for _ in runs], np.full((3, first.link.channels), NAN)
    for k in range(150):
        readings = np.array([run.readings[k] for run in runs])
        commands, covered = step_together(cars, np.full(3, 33.0), readings, silence)
        assert commands.tolist() == [run.command[k] for run in runs]
        assert covered.tolist() == [run.covered[k] for run in runs]


def test_braking_ahead_beyond_the_claim_ends_it_and_is_met_in_full():
    run = drive(pilot(set_speed=30), 60, 30, ahead(30, 15, 1, 8))
    assert run.covered[:13].all() and not run.gap_covered[15:45].any()
    assert run.command[15] == -5 and run.gap.min() > 1


def cut_in(car, speed, closing, gap, wait, braking):
    """The newcomer is seen from step 10 on, and brakes `wait` s later."""
    hidden = during(0, 9, lambda gap, speed, speed_ahead: (math.inf, speed, NAN))
    car.set_speed = speed
    return drive(
        car, gap + 0.8 * closing, speed, ahead(speed - closing, 12, 0.8 + wait, braking), hidden
    )


def test_no_savable_cut_in_that_then_brakes_is_hit():
    class FullBraking:
        covered = gap_covered = False

        def step(self, gap, speed, speed_ahead):
            return 0.0 if gap == math.inf else -8.0

    first, savable = pilot(MEASURED), 0
    grid = [15, 25, 33], [0, 3, 8], [4, 6, 9, 13, 18, 25], [0, 0.5, 1.5], [3, 5, 8]
    for case in itertools.product(*grid):
        if cut_in(FullBraking(), *case).gap.min() > 0:
            savable += 1
            assert cut_in(first.another(), *case).gap.min() > 0, case
    assert savable > 300
