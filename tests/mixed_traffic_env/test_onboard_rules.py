"""Each rule of the cruise control and of its tracker, against kinematics. Nothing is compiled."""

import math

import numpy as np
import pytest

from mixed_traffic_env.onboard import cruise as at
from mixed_traffic_env.onboard import tracking
from mixed_traffic_env.onboard.cruise import Cruising

CAR = Cruising(0.1, 2, 0.5, 2.0, 8.0, 8.0, 0.5, 0.1, 1.0, 300.0, 1.0, 0.0)
NAN = math.nan


def memory_of(**places):
    memory = np.zeros(tracking.TRACKING_PLACES)
    for name, value in ({"AT_RISK": at.FAR, "FOLLOWING": 1} | places).items():
        memory[getattr(at, name)] = value
    return memory


def least_gap(gap, speed, speed_ahead, braking_ahead, acceleration):
    """Integrate both cars in fine steps; `acceleration` is the follower's, over time."""
    time = np.arange(0.0005, 60, 0.001)
    own = np.maximum(speed + 0.001 * np.cumsum(acceleration(time)), 0)
    return gap + min(0.001 * np.cumsum(np.maximum(speed_ahead - braking_ahead * time, 0) - own))


def test_the_limits_of_iso_15622():
    speeds = [0, 5, 12.5, 20, 40]
    assert [at.iso_braking(speed) for speed in speeds] == [5, 5, 4.25, 3.5, 3.5]
    assert [at.iso_jerk(speed) for speed in speeds] == [5, 5, 3.75, 2.5, 2.5]


@pytest.mark.parametrize(("ahead", "braking_ahead", "last"), [(10, 0, 1), (18, 4, -1), (0, 0, 0.5)])
def test_the_braking_to_keep_a_margin_keeps_just_that(ahead, braking_ahead, last):
    memory = memory_of(GAP=70, SPEED=22, SPEED_AHEAD=ahead, COMMAND=last)
    need = at.braking_to_keep(CAR, memory, 6, 0.3, braking_ahead)
    least = least_gap(70, 22, ahead, braking_ahead, lambda time: np.where(time < 0.8, last, -need))
    assert least == pytest.approx(6, abs=0.03)


def test_too_close_is_where_full_braking_no_longer_keeps_two_metres():
    edge = 2 - least_gap(0, 25, 15, 8, lambda time: np.where(time < 0.6, 0, -8))
    for spare, close in ((0.1, False), (-0.1, True)):
        assert (
            at.is_too_close(CAR, memory_of(GAP=edge + spare, SPEED=25, SPEED_AHEAD=15), 8) == close
        )


@pytest.mark.parametrize(
    ("speed", "ahead", "braking", "jerk"), [(30, 10, 3.5, 2.5), (17, 2, 4.25, 3)]
)
def test_urgent_is_where_braking_within_the_iso_limits_no_longer_does(speed, ahead, braking, jerk):
    def ramp(time):
        return np.clip(0.5 - jerk * (time - 0.5), -braking, 0.5)

    edge = 2 - least_gap(0, speed, ahead, 0, ramp)
    for spare, urgent in ((0.7, False), (-0.7, True)):
        memory = memory_of(GAP=edge + spare, SPEED=speed, SPEED_AHEAD=ahead, COMMAND=0.5)
        assert at.is_urgent(CAR, memory, 0) == urgent


def commands(proposed, steps, car=CAR, **places):
    memory, sent = memory_of(**{"GAP": 80, "SPEED": 25, "SPEED_AHEAD": 25} | places), []
    for _ in range(steps):
        sent.append(at.cruise(car, memory, proposed, 9.0))
        memory[at.COMMAND] = sent[-1]
    return sent


def test_a_command_changes_at_the_stated_jerk_up_to_its_limit():
    steps = np.arange(1, 31)
    assert commands(9, 30) == pytest.approx(np.minimum(0.2 * steps, 2))
    assert commands(9, 30, FOLLOWING=0) == pytest.approx(np.minimum(0.1 * steps, 2))
    assert commands(-9, 30) == pytest.approx(np.maximum(-0.2 * steps, -0.97 * 3.5))
    assert commands(NAN, 2, COMMAND=-1) == [-1, -1] and commands(NAN, 2, COMMAND=0.1) == [0, 0]
    released = commands(1, 5, COMMAND=-8, RELEASE=0.35)
    assert released == pytest.approx([-8 + 16 / 7, -8 + 32 / 7, -8 + 48 / 7, 0, 0.2])


def test_no_braking_is_added_to_a_guards_step_until_the_allowed_jerk_has_caught_up():
    assert commands(-9, 6, COMMAND=-1) == pytest.approx([-1, -1, -1, -1, -1.2, -1.4])


@pytest.mark.parametrize(("need", "highest"), [(0.8, 0.4), (1.2, -1.2), (1.5, -1.5)])
def test_early_slowing_begins_where_a_slower_car_needs_the_onset(need, highest):
    instant, gap = CAR._replace(latency=0), 6 + 15 + 10**2 / (2 * need)
    assert commands(2, 20, instant, GAP=gap, SPEED_AHEAD=15)[-1] == pytest.approx(highest)


def test_only_a_clear_stop_that_no_proof_covers_gets_full_braking():
    assert commands(0, 1, GAP=14, BRAKING_AHEAD=0.9) == [-8]
    assert commands(0, 1, GAP=14, BRAKING_AHEAD=0.7)[0] > -0.3  # within the radar's noise
    assert commands(0, 1, GAP=14, BRAKING_AHEAD=0.9, GAP_COVERED=1)[0] > -0.3
    assert commands(-9, 1, CAR._replace(guarded=0), GAP=14) == [-8]  # no guard: comfort gives way


def test_the_duty_is_the_set_speed_then_no_speeding_up_and_then_a_stop():
    def duty(set_speed, car=CAR, **places):
        return at.duty_of(car, memory_of(SPEED=20, **places), set_speed)

    assert [duty(22), duty(19), duty(5), duty(NAN)] == pytest.approx([0.8, -0.4, -1.5, 0])
    assert duty(22, CAR._replace(latency=1.9)) == pytest.approx(0.4)
    assert [duty(30, DROP_OUT=1.05, COMMAND=last) for last in (0.3, -1)] == [0.3, 0]
    assert (duty(19, DROP_OUT=1), duty(30, DROP_OUT=1.15)) == pytest.approx((-0.4, -1.5))


def test_a_blind_car_stops_three_metres_short_and_a_bridging_one_waits_for_the_last_moment():
    def braking(way, drop_out, acting=0.0):
        memory = memory_of(SPEED=20, ACTING=acting, AT_RISK=way, DROP_OUT=drop_out)
        return at.braking_while_unseen(CAR, memory)

    late = 3 + 0.6 * 20  # the margin, and the way until a command acts
    assert (braking(late + 50, 2), braking(late + 50, 0.5)) == pytest.approx((4, 0))
    assert (braking(late + 26, 0.5), braking(late, 0.5)) == pytest.approx((200 / 26, 8))
    assert braking(late + 50, 2, acting=-4) == pytest.approx(18**2 / 100)


def test_closing_up_begins_at_rest_and_ends_for_good():
    def leave(command=0.5, **places):
        return at.leave_to_close_up(CAR, memory_of(**{"GAP": 30} | places), command)

    assert leave() == leave(SPEED=3, CLOSING_UP=1) == 1
    assert leave(GAP=9) == leave(SPEED=3) == leave(SPEED_AHEAD=2) == leave(FOLLOWING=0) == 0
    assert leave(0.0, CLOSING_UP=1) == leave(SPEED=5, CLOSING_UP=1) == 0


def tracked(readings, memory=None, speed=20.0):
    """Return the memory after these readings of the gap and the speed ahead."""
    memory = memory_of(SPEED=speed, FOLLOWING=0) if memory is None else memory
    for gap, speed_ahead in readings:
        tracking.track(CAR, memory, gap, speed_ahead, memory[at.SPEED], True)
    return memory


def braking_car(braking, seconds, gap=60):
    time = np.arange(round(10 * seconds) + 1) / 10
    return list(zip(gap - braking * time**2 / 2, 20 - braking * time, strict=True))


def test_an_unseen_car_brakes_on_and_its_soonest_stop_is_kept():
    assert tracked(braking_car(2, 0.3))[at.BRAKING_AHEAD] == pytest.approx(2 * (1 - 0.8**3))
    memory = tracked(braking_car(2, 4))
    assert memory[at.AT_RISK] == at.FAR
    tracked([(NAN, NAN)] * 10, memory)
    assert memory[[at.GAP, at.SPEED_AHEAD]] == pytest.approx(braking_car(2, 5)[-1], abs=0.01)
    assert memory[at.AT_RISK] == pytest.approx(44 + 12**2 / 16 - 20)
    assert tracked([(NAN, NAN)] * 60, memory)[at.SPEED_AHEAD] == 0
    assert tracked([(60, 20), (NAN, NAN)])[at.AT_RISK] == pytest.approx(60 + 20**2 / 16 - 2)


def test_a_car_whose_speed_is_not_read_may_be_braking_fully():
    memory = tracked([(60, 20)] * 5 + [(60, NAN)] * 5)
    assert (memory[at.SPEED_AHEAD], memory[at.AT_RISK]) == pytest.approx((20, 60 + 25 - 10))


@pytest.mark.parametrize(("unseen", "gap_gate", "speed_gate"), [(0, 3.5, 1.7), (5, 4.5, 6.7)])
def test_a_reading_beyond_the_gates_is_another_car(unseen, gap_gate, speed_gate):
    def is_new(gap, speed):
        readings = [(60, 20)] * 5 + [(NAN, NAN)] * unseen + [(60 + gap, 20 + speed)]
        return tracked(readings)[tracking.COUNT] == 2

    assert not is_new(0.05 - gap_gate, 0.05 - speed_gate) and not is_new(gap_gate - 0.05, NAN)
    assert is_new(gap_gate + 0.05, 0) and is_new(0, speed_gate + 0.05)


@pytest.mark.parametrize(("sightings", "steps"), [(1, 0), (2, 5), (3, 7), (30, 10)])
def test_a_car_that_vanishes_is_held_longer_the_more_it_was_seen(sightings, steps):
    memory = tracked([(60, 20)] * sightings + [(math.inf, NAN)] * steps)
    assert memory[at.FOLLOWING] == 1 and memory[at.AT_RISK] == at.FAR
    assert tracked([(math.inf, NAN)], memory)[at.FOLLOWING] == 0
    assert (memory[at.RELEASE] > 0) == (memory[at.TROUBLE] > 0) == (sightings == 1)


def test_a_car_that_has_flickered_is_not_taken_to_have_left():
    gone = [(math.inf, NAN)]
    memory = tracked([(60, 20)] * 5 + gone + [(60, 20)] + gone)
    assert memory[at.AT_RISK] == pytest.approx(60 + 25 - 2)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("speed", "pair"), [(20, [(60, 5), (30, 20)]), (0, [(9, 0), (30, 0)])])
def test_of_two_cars_the_one_that_calls_for_more_braking_is_followed_and_kept(speed, pair, order):
    readings = [
        (gap + (ahead - speed) * step / 10, ahead)
        for step, (gap, ahead) in enumerate(pair[::order] * 3)
    ]
    memory = tracked(readings, speed=speed)
    pressing = 1 if order == 1 else 2
    assert memory[at.FOLLOWING] == pressing
    assert tracked([(200, 25), (150, 25)], memory)[at.FOLLOWING] == pressing


def test_a_frozen_gap_is_reckoned_from_the_speeds_until_it_moves_again():
    memory = tracked([(60 - 0.3 * step, 17) for step in range(11)] + [(57, 17)] * 6)
    assert memory[at.GAP] == pytest.approx(57 - 1.8) and memory[at.AT_RISK] == at.FAR
    assert tracked([(57, 17)], memory)[at.AT_RISK] < 57 + 17**2 / 16
    assert tracked([(54.6, 17)], memory)[at.AT_RISK] == at.FAR and memory[at.GAP] == 54.6


@pytest.mark.parametrize(("speed", "slack"), [(20, 0.3), (5, 0.15), (2, 0.075)])
def test_a_gap_that_falls_too_fast_is_believed_and_the_speed_ahead_is_not(speed, slack):
    memory = tracked([(60 - 0.2 * step, speed) for step in range(60)], speed=speed)
    assert memory[at.SPEED_AHEAD] == pytest.approx(speed - 2 + slack, abs=1e-3)
    assert memory[tracking.SUSPECT] == 1 and memory[at.AT_RISK] == memory[at.GAP]


@pytest.mark.parametrize(
    ("braking", "seconds", "panic"), [(7.9, 2, 0), (8.5, 0.5, 0), (8.5, 0.7, 1)]
)
def test_a_car_that_brakes_harder_than_stated_is_expected_to_brake_harder_still(
    braking, seconds, panic
):
    memory = tracked(braking_car(braking, seconds))
    assert memory[tracking.SUSPECT] == panic and (memory[at.BRAKING_AHEAD] == 9) == panic
