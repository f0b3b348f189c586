"""`Onboard`, in a loop of our own as a user would write it."""

import copy
import math
import pickle
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest

import hinf_pi
from baselines.controllers import build
from mixed_traffic_env import InputError, Onboard, Trace, make_config, rollout
from mixed_traffic_env.support.braking import needed_braking
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import compiled

CAR = make_config("i24-car", n_vehicles=1, cavs=[1], observation="radar", safety_filter=False)
NAN = math.nan


class Feedback(NamedTuple):
    gap: float = 0.1
    speed: float = 0.6


@compiled
def _law(c, memory, gap, speed, speed_ahead, messages):
    if not math.isnan(messages[1]):
        memory[0] = messages[1] - speed
    return c.gap * (gap - 5 - 1.5 * speed) + c.speed * (speed_ahead - speed) + 0.01 * memory[0]


class Compiled:
    compiled_law = CompiledLaw(_law, Feedback(), 1)


def follow(observation):
    return [_law(Feedback(), [0.0], *observation, [NAN, NAN]) / 5]


def drive(car, speed, gap, ahead, seconds, radar=None, flag="covered"):
    """Return gaps, speeds, commands and `covered`, with 0.3 s of lag and 0.2 s of delay.

    `ahead(t)` is the speed ahead, and `radar(t, readings)` may change what the car is given.
    """
    rows, a, late = [], 0.0, [(gap + k * (speed - ahead(0)), speed, ahead(0)) for k in (0.2, 0.1)]
    for t in np.arange(0, seconds, 0.1).round(6):
        late.append((gap, speed, ahead(t)))
        readings = late.pop(0)
        command = car.step(*(radar(t, readings) if radar else readings))
        rows.append((gap, speed, command, getattr(car, flag)))
        for k in range(10):
            a += (command - a) * (1 - math.exp(-0.01 / 0.3))
            speed = max(speed + 0.01 * a, 0.0)
            gap += 0.01 * (ahead(t + 0.01 * k) - speed)
    return np.array(rows).T


@pytest.fixture
def car():
    return Onboard(Compiled(), CAR)


@pytest.mark.parametrize(("start", "set_speed"), [(0, 33), (33, 20), (10, 0)])
def test_a_free_road_is_driven_at_the_set_speed(car, start, set_speed):
    car.set_speed = set_speed
    _, speed, command, _ = drive(car, start, math.inf, lambda t: 0, 60)
    assert speed[-1] == pytest.approx(set_speed, abs=0.01)
    assert (
        min(start, set_speed) - 0.01 <= speed.min() <= speed.max() <= max(start, set_speed) + 0.01
    )
    assert np.abs(command).max() <= 1.5


def test_a_faster_car_is_let_go(car):
    _, speed, _, _ = drive(car, 25, 45, lambda t: 25 + min(t, 15), 80)
    assert 32.9 < speed[-1] <= speed.max() < 33.01


def test_ordinary_following_is_the_controllers_own():
    config = CAR.replace(gap_noise=0.0, speed_noise=0.0)
    times = np.arange(0, 100, 0.5)
    head = Trace(times, 15 + 4 * np.sin(times / 6))
    car, start = Onboard(follow, config), {"spacing": [27.5]}

    class Through:
        def predict(self, observation, state=None, **_):
            return [[car.step(*observation[0]) / 5]], None

    bare, onboard = (rollout(config, c, [0], [head], start=start)[0] for c in (follow, Through()))
    assert np.ptp(bare.velocity) > 6
    np.testing.assert_allclose(onboard.spacing, bare.spacing, atol=1e-3)


def test_python_and_compiled_controllers_drive_alike(car):
    scene = 25, 200, lambda t: 5 + t / 4, 40
    np.testing.assert_allclose(drive(Onboard(follow, CAR), *scene), drive(car, *scene), atol=1e-3)


def test_hand_overs_are_smooth(car):
    def radar(t, readings):
        gap, speed, ahead = readings
        if t < 5 or 25 <= t < 30:
            return None, speed, None
        return gap if t < 15 else gap - 20, speed, ahead

    car.set_speed = 26
    gap, _, command, _ = drive(car, 25, 50, lambda t: 23, 40, radar)
    assert np.ptp(command) > 2 and gap.min() > 30
    assert np.abs(np.diff(command)).max() <= 0.25


@pytest.mark.parametrize("speed", [10, 20, 30])
def test_it_slows_early_for_a_standing_car(speed):
    def late(observation):  # it does nothing until the car is near
        return follow(observation) if observation[0] < 12 else [0.0]

    gap, speeds, command, _ = drive(Onboard(late, CAR), speed, 280, lambda t: 0, 70)
    assert gap.min() > 4 and speeds[-1] < 0.05
    assert -command[gap > 15].min() < max(1.2 * speed**2 / (2 * 280), 1.3)


def test_comfort_gives_way_to_an_emergency(car):
    gap, _, command, _ = drive(car, 30, 50, lambda t: np.clip(30 - 5 * (t - 5), 0, 30), 20)
    assert gap.min() > 2 and command.min() < -4


def test_comfort_causes_no_crash_that_the_bare_controller_avoids():
    stiff, saved = Feedback(0.5, 2.0), 0
    controller = SimpleNamespace(compiled_law=CompiledLaw(_law, stiff, 1))
    bare = SimpleNamespace(
        step=lambda *radar: np.clip(_law(stiff, [0.0], *radar, [NAN, NAN]), -5, 1.5), covered=False
    )
    draws = np.random.default_rng(0).uniform([12, 2, 10, 2, 0], [33, 10, 30, 5, 1], (40, 5))
    for speed, closing, gap, braking, start in draws:  # a close cut-in, which then brakes
        ahead = partial(np.interp, xp=[start, start + (speed - closing) / braking])
        scene = speed, gap, partial(ahead, fp=[speed - closing, 0]), 9
        if drive(bare, *scene)[0].min() > 0:
            saved += 1
            assert drive(Onboard(controller, CAR), *scene)[0].min() > 0
    assert saved >= 10


def test_needed_braking_uses_up_just_the_room():
    times = np.linspace(0, 400, 200_001)
    draws = np.random.default_rng(0).uniform([2, 10, 0, 0], [60, 30, 30, 4], (40, 4))
    for room, speed, ahead, braking in draws:
        need = needed_braking(room, speed, ahead, braking)
        closing = np.maximum(speed - need * times, 0) - np.maximum(ahead - braking * times, 0)
        assert np.cumsum(closing).max() * times[1] == pytest.approx(room, abs=0.1)


@pytest.mark.parametrize(
    "lost", [{0: NAN}, {0: None}, {1: NAN}, {2: NAN}, {0: NAN, 1: None, 2: NAN}]
)
def test_a_short_drop_out_is_bridged(car, lost):
    def radar(t, readings):
        return [lost.get(k, value) if 8 <= t < 8.8 else value for k, value in enumerate(readings)]

    scene = 20, 35, lambda t: max(20 - t, 5), 20
    whole, broken = drive(car.another(), *scene), drive(car, *scene, radar)
    assert 0 < np.abs(broken[2] - whole[2]).max() < 0.1


def test_a_blind_car_comes_to_a_gentle_stop(car):
    def radar(t, readings):
        return readings if t < 5 else (NAN, readings[1], NAN)

    _, speed, command, _ = drive(car, 20, 35, lambda t: 20, 30, radar)
    assert speed[-1] == 0 and command.min() >= -1.5 and command[50:].max() < 0.01


def test_any_readings_give_a_command_within_the_limits(car):
    values = [NAN, math.inf, -math.inf, None, 0, -1, 1e308, -1e308, 1e-320, 3, 20, 40, 149, 299]
    failing = Onboard(lambda observation: [NAN], CAR)
    for row in np.random.default_rng(0).integers(len(values), size=(2000, 3)):
        for each in (car, failing):
            assert -5 <= each.step(*(values[k] for k in row)) <= 1.5


def test_each_car_has_its_own_memory():
    class Integrator:
        total = 0.0

        def __call__(self, observation):
            self.total += 1e-4 * (observation[0] - 30)
            return [self.total]

    def commands(car, gap=35):
        return [car.step(gap, 20, 20) for _ in range(5)]

    first = Onboard(Integrator(), CAR)
    fresh, second = commands(first), first.another()
    assert fresh[0] < fresh[-1] and commands(second) == fresh
    assert commands(copy.deepcopy(first)) == commands(first) != fresh
    first.reset()
    assert commands(first) == fresh
    assert commands(second, 25) == pytest.approx(-np.array(fresh), abs=1e-6)  # another car ahead


def test_messages_reach_the_law(car):
    assert car.step(35, 20, 20) == 0
    assert car.step(35, 20, 20, [None, 10]) == pytest.approx(-0.1)
    assert pickle.loads(pickle.dumps(Onboard(follow, CAR))).step(35, 20, 20, (10, 10)) == 0


def test_a_cav_in_mid_platoon_reads_the_car_ahead():
    config = make_config(n_vehicles=6, cavs=[3, 5], head="jam")
    acc = build("acc-untuned", config)[0].policy
    error = 30 - acc.standstill[0] - acc.headway[0] * 8
    car = Onboard(acc, config)
    commands = [car.step(30, 8, 8.5) for _ in range(20)]
    assert commands[-1] == pytest.approx(acc.gap_gain * error + acc.speed_gain * 0.5, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "head", "cause"),
    [("lqr-untuned", "random", "other cars"), ("follower-stopper-untuned", "jam", r"v\*")],
)
def test_a_controller_that_needs_more_is_refused(name, head, cause):
    config = make_config(head=head)
    with pytest.raises(InputError, match=cause):
        Onboard(build(name, config)[0].policy, config)


def test_bad_input_is_refused(car):
    for value in (NAN, -1, "fast", None):
        with pytest.raises(InputError, match="set_speed"):
            car.set_speed = value
    for arguments in (("far", 1, 1), (1, 1, 1, [1, 2, 3]), ([1, 2], 1, 1)):
        with pytest.raises(InputError, match="three numbers"):
            car.step(*arguments)
    with pytest.raises(InputError, match="nothing to drive"):
        Onboard(None, CAR)
    with pytest.raises(InputError, match=r"made for 0\.1"):
        Onboard(build("acc-untuned", CAR)[0].policy, CAR.replace(dt=0.05))


def test_a_trip_policy_is_covered_only_where_it_drives_its_own_car():
    config = make_config(head="jam")
    policy = hinf_pi.learn(config, trip=True).policy
    ideal, real = Onboard(policy, config), Onboard(policy, config.replace(actuator_lag=0.3))
    for car in (ideal, real):
        car.step(60, 15, 15)
    assert ideal.covered and not real.covered
    ideal.set_speed = 10
    assert ideal.step(60, 15, 15) < 0 and not ideal.covered


@pytest.fixture(scope="module")
def throttle():
    return hinf_pi.guard(lambda observation: [1.0], CAR, trip=True)


@pytest.mark.parametrize("seed", range(6))
def test_the_guards_bounds_hold_through_onboard(throttle, seed):
    rng, car = np.random.default_rng(seed), Onboard(throttle, CAR)
    speeds = [20.0]
    for change in rng.choice([-5, 0, 1.5, 1.5], 20).repeat(30):
        speeds.append(np.clip(speeds[-1] + 0.1 * change, 0, 35))

    def radar(t, readings):
        if t % 5 == 0:
            car.set_speed = rng.uniform(15, 40)
        return readings + rng.choice([-1, 1], 3) * [0.7, 0.19, 0.19]

    ahead = partial(np.interp, xp=0.1 * np.arange(601), fp=speeds)
    gap, speed, _, covered = drive(car, 20, 25, ahead, 60, radar, "gap_covered")
    assert covered[gap < 145].all() and gap.min() >= 2
    assert np.sum(np.diff(speed) ** 2) <= 1.05**2 * np.sum(np.diff(speeds) ** 2)


def test_only_true_readings_of_a_car_in_the_region_are_covered(throttle):
    car = Onboard(throttle, CAR)
    steps = [(40, 20), (NAN, 20), (40, NAN), (None, 20), (40, 20), (8, 20)]
    covered = []
    for gap, speed in steps + [(None, 20)] * 20:
        car.step(gap, speed, 20)
        covered.append(car.covered)
    assert covered == [True, False, False, False, True] + [False] * 21


def test_a_guard_does_not_rely_on_made_up_readings(throttle):
    def radar(t, readings):  # the car ahead begins to stop, unseen
        return (NAN, readings[1], NAN) if 5 <= t < 5.5 else readings

    ahead = partial(np.interp, xp=[5, 9], fp=[20, 0])
    gap, _, _, covered = drive(Onboard(throttle, CAR), 20, 40, ahead, 15, radar)
    assert gap.min() >= 2 and covered[55:].all()


def test_outside_the_region_a_braking_newcomer_gets_full_braking():
    car = Onboard(hinf_pi.guard(follow, CAR, trip=True), CAR)
    gap, *_ = drive(car, 28, 10, partial(np.interp, xp=[0.5, 8.8], fp=[25, 0]), 12)
    assert gap.min() > 2


def test_a_guard_for_a_better_car_is_refused(throttle):
    with pytest.raises(InputError, match=r"lag of 0\.5 s"):
        Onboard(throttle, CAR.replace(actuator_lag=0.5))
    with pytest.raises(InputError, match="nothing to drive"):
        Onboard(hinf_pi.guard(None, CAR, trip=True), CAR)


def test_a_guarded_car_drives_on_when_its_controller_raises():
    def fragile(observation):
        return [1 / int(observation[0] < 100)]

    car = Onboard(hinf_pi.guard(fragile, CAR, trip=True), CAR)
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        assert car.step(120, 20, 20) == pytest.approx(0, abs=0.01)


def test_a_steady_car_far_ahead_does_not_hold_a_guarded_one_back():
    car = Onboard(hinf_pi.guard(follow, CAR, trip=True), CAR, set_speed=25)
    gap, speed, command, covered = drive(car, 20, 280, lambda t: 20, 120)
    assert speed.max() > 24 and gap[-1] < 50 and covered[gap < 150].all()
    assert np.abs(np.diff(command)).max() < 0.3
