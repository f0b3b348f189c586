"""Single steps of the trip guard: the algebra of its proof, and each of its run-time checks."""

import math

import numpy as np
import pytest
import sympy
from scipy.optimize import brentq

import hinf_pi
from hinf_pi.trip_guard import bounds, step
from hinf_pi.trip_guard.design import PlanSteps
from mixed_traffic_env import make_config
from mixed_traffic_env.support.laws import COVERED, TRACKED

SAFE = hinf_pi.guard(None, make_config("i24-car"), trip=True)
QUIET = hinf_pi.guard(None, make_config("i24-car", gap_noise=0, speed_noise=0), trip=True)
C = SAFE.guard_law.constants


class Car:
    """A guard on a car that obeys at once, with an exact radar."""

    def __init__(self, gap, speed, ahead, guard=QUIET, budget=None):
        self.gap, self.speed, self.ahead = gap, speed, ahead
        self.constants, self.memory = guard.guard_law.constants, np.zeros(guard.law.memory_size)
        self.memory[bounds.BUDGET] = budget or 0

    def drive(self, proposed, steps=1, w=0.0):
        commands = []
        for _ in range(steps):
            a = step.step(self.constants, self.memory, proposed, self.gap, self.speed, self.ahead)
            change = max(0.1 * w, -self.ahead)
            self.gap += 0.1 * (self.ahead - self.speed + (change - 0.1 * a) / 2)
            self.speed, self.ahead = max(self.speed + 0.1 * a, 0), self.ahead + change
            commands.append(a)
        return np.array(commands)


def states(count):
    """Memories inside the region, many at its edge or nearly at rest."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        memory = np.zeros(SAFE.law.memory_size)
        ahead, closing = rng.choice([0, 0.05, 1, 30]) * rng.random(), 10 ** rng.uniform(-3, 1.3)
        closing = closing if rng.random() < 0.8 else -min(closing, ahead)
        share = rng.choice(C.shares)
        edge = max(closing, 0) * (closing / 2 + share * ahead) / (share * C.brake)
        f = rng.choice([-C.brake, 0, rng.uniform(-C.brake, C.accel_ahead)])
        memory[[COVERED, TRACKED, bounds.FOLLOWING]] = 1
        memory[bounds.SPEED], memory[bounds.SMOOTH] = ahead + closing, ahead
        memory[bounds.AHEAD] = max(ahead + C.smoothing * f, 0)
        memory[bounds.ROOM] = edge * rng.choice([1, 0.999, 1.5, 20]) + 1e-9
        if stored(memory) < math.inf:
            yield memory


def stored(memory):
    closing = memory[bounds.SPEED] - memory[bounds.SMOOTH]
    return step.storage(C, closing, memory[bounds.SMOOTH], memory[bounds.ROOM])


def test_a_held_step_keeps_the_plans_braking_with_the_command_of_the_proof():
    d, d_next, q, f, k, b, dt = sympy.symbols("d d_next q f k b dt")
    q_next, room = q + f * dt, d * (d / 2 + k * q) / b
    left_over = d_next * (d_next / 2 + k * q_next) - b * (room - dt * (d + d_next) / 2)
    s, u = (d + d_next) / (d + d_next + k * (q + q_next)), f + (d_next - d) / dt
    mean = (d + d_next + k * (q + q_next)) / 2
    assert sympy.simplify(left_over - dt * mean * (u - (f - s * (b + k * f)))) == 0


@pytest.mark.parametrize("share", [1.0, 0.5, 0.1])
def test_policy_evaluation_finds_the_least_weight(share):
    f, s = np.linspace(-40, 40, 16001)[:, None], np.linspace(0, 1, 11)

    def least_slack(weight):
        u = f - s * (1 + share * f)
        return (1.05**2 * f**2 - u**2 + weight * s * (1 + share * f))[:, 1:].min()

    (plan,) = PlanSteps().evaluate(share, 1.05, ())
    assert plan.weight == pytest.approx(brentq(least_slack, 1, 2 / share), rel=1e-3)


def test_policy_iteration_halves_the_storage_at_speed():
    first = C._replace(shares=C.shares[:1], weights=C.weights[:1])
    assert step.storage(C, 1, 30, 20) < 0.51 * step.storage(first, 1, 30, 20)


@pytest.mark.parametrize("proposed", [-9.0, -0.3, 0.0, 9.0])
def test_every_step_stays_in_the_region_and_is_paid_for(proposed):
    for memory in states(1200):
        before, f = stored(memory), bounds.smooth_acceleration(C, memory)
        lowest = max(-C.brake, -memory[bounds.SPEED] / C.dt)
        assert lowest - 1e-6 <= step.fallback(C, memory) <= 0
        wanted = min(max(proposed, lowest), C.accel)
        a = step.pay(C, memory, step.nearest_allowed(C, memory, before, wanted, lowest))
        assert stored(memory) - before + (a**2 - 1.05**2 * f**2) * C.dt <= 1e-7
        assert memory[bounds.ROOM] >= -C.brake * C.dt**2 / 8


def test_rounding_cannot_take_a_state_out_of_the_region():
    memory = np.zeros(SAFE.law.memory_size)
    memory[[bounds.SPEED, bounds.SMOOTH, bounds.AHEAD, bounds.ROOM]] = 21, 20, 20, 4.2 + 1e-9
    assert step.outlay(C, memory, 0.0) == math.inf > step.outlay(C, memory, -0.01)
    memory[[bounds.SPEED, bounds.AHEAD, bounds.ROOM]] = 20 + 1e-6, 20 - 5 * C.smoothing, 0
    memory[bounds.ROOM] = -0.006
    assert step.nearest_allowed(C, memory, 0.0, 1.5, -5.0) >= -5


def test_a_free_road_fills_the_budget_no_further_than_the_largest():
    car = Car(math.inf, 20, 20)
    car.drive(0.0, 600)
    assert car.memory[bounds.BUDGET] == 50


@pytest.mark.parametrize("ahead", [30, 25, 20, 10, 0])
@pytest.mark.parametrize("before", [0.0, 1.5])
def test_a_cut_in_at_the_printed_gap_is_covered_whatever_the_cav_is_doing(ahead, before):
    """The car has the full lag and delay. The newcomer stops at once, and the CAV accelerates."""
    memory, decay = np.zeros(SAFE.law.memory_size), math.exp(-1 / 3)
    memory[bounds.BUDGET], seen = 50, []
    gap, speed, speed_ahead, actuator = 300.0, 23.0, 35.0, 0.0
    for k in range(200):
        if k == 20:
            gap, speed_ahead = float(SAFE.claim.sure_gap(speed, ahead, cut_in=True)), ahead
        seen.append((gap - 0.768, speed + 0.192, speed_ahead - 0.192))
        u = step.step(C, memory, before if k < 20 else 1.5, *seen[max(k - 2, 0)])
        own = max(0.1 * u + (actuator - u) * 0.3 * (1 - decay), -speed)
        other = max(-0.5, -speed_ahead) if k >= 20 else 0
        gap += 0.1 * (speed_ahead - speed + (other - own) / 2)
        speed, speed_ahead, actuator = speed + own, speed_ahead + other, u + (actuator - u) * decay
        assert gap >= 2 and memory[COVERED] == 1


def test_a_steady_start_has_no_budget():
    for proposed in (-5, 1.5):
        assert np.abs(Car(40, 20, 20).drive(proposed, 100)).max() < 0.01


def test_a_calm_hour_pays_for_no_more_than_the_largest_budget():
    car = Car(60, 20, 20)
    for w in [4, -4] * 20:
        car.drive(0.0, 10, w)
    car.drive(0.0, 30)
    spent = sum(np.sum(car.drive(a, 3) ** 2) * 0.1 for a in [-1.5, 1.5] * 100)
    assert 45 < spent <= 50.5


def test_a_slower_start_may_catch_up_and_no_more():
    car = Car(40, 10, 20)
    assert car.drive(1.5, 200)[:60] == pytest.approx(1.5)
    assert car.speed == pytest.approx(20, abs=0.05)


def test_the_car_is_never_told_to_reverse_or_to_pass_its_limits():
    assert Car(40, 0, 0, budget=50).drive(-5)[0] > -0.01
    assert Car(40, 20, 20, budget=50).drive(9)[0] == 1.5
    assert Car(math.inf, 20, 20).drive(-9)[0] == -5


@pytest.mark.parametrize(("gap", "ahead"), [(-6, 0), (6, 0), (0, 3), (0, -3), (30, 10)])
def test_a_jump_starts_the_claim_again_and_buys_no_budget(gap, ahead):
    car = Car(60, 20, 20, budget=2)
    car.drive(0.0, 10)
    for sign in [1, -1] * 10:
        car.gap, car.ahead = car.gap + sign * gap, car.ahead + sign * ahead
        car.drive(0.0)
        assert car.memory[bounds.NEW_CAR] == car.memory[COVERED] == 1
        assert car.memory[bounds.BUDGET] <= 2.001


def test_a_car_that_ignores_its_commands_is_noticed():
    car = Car(200, 20, 20)
    for _ in range(20):
        car.drive(0.0)
        car.speed += 0.05  # downhill
    assert car.memory[bounds.SPEED] > car.speed - 0.1


def test_a_radar_that_overstates_the_speed_ahead_is_noticed():
    car = Car(60, 20, 20, guard=SAFE)
    for _ in range(900):
        car.drive(0.0)
        car.gap -= 0.1
        assert car.gap > 2


@pytest.mark.parametrize("missing", range(3))
def test_a_missing_reading_is_not_covered_and_gives_no_nan(missing):
    car = Car(40, 20, 20)
    car.drive(0.0, 5)
    readings = [math.nan if i == missing else x for i, x in enumerate([40, 20, 20])]
    assert abs(step.step(car.constants, car.memory, math.nan, *readings)) < 0.01
    assert car.memory[COVERED] == 0
    car.drive(0.0)
    assert car.memory[COVERED] == car.memory[bounds.NEW_CAR] == 1


@pytest.mark.parametrize(
    ("gap", "speed", "ahead"),
    [(10, 25, 25), (10, 25, 27), (25, 25, 22), (40, 30, 20), (12, 20, 15)],
)
def test_outside_the_region_it_brakes_at_once_and_little_more_than_it_must(gap, speed, ahead):
    car, closing = Car(gap, speed, ahead), max(speed - ahead, 0)
    needed = closing**2 / (2 * (gap - 2.2 - 0.5 * closing))
    commands = car.drive(1.5)
    assert car.memory[COVERED] == 0 and (commands[0] <= -0.98 * needed or not closing)
    while not car.memory[COVERED]:
        commands = np.append(commands, car.drive(1.5))
        assert car.gap > 2 and len(commands) < 300
    assert commands.min() >= -needed - 0.6
