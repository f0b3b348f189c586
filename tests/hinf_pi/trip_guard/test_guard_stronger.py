"""The claim for a gain of 1 and for hard braking ahead, and the truth of each printed number."""

import itertools
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from numba import njit

import hinf_pi
from hinf_pi.policy.file_format import checksum
from hinf_pi.trip_guard import bounds, step
from mixed_traffic_env import Trace, make_config, rollout
from mixed_traffic_env.support.laws import COVERED, DEMAND, GAP_COVERED, LEAVE

FOLDER = Path(__file__).parent
QUIET = {"gap_noise": 0, "speed_noise": 0}
STEP = njit(step.step)


def guard(gamma=1, controller=None, **fields):
    config = make_config("i24-car", n_vehicles=1, cavs=[1], safety_filter=False, **fields)
    return hinf_pi.guard(controller, config, gamma, trip=True)


class Drive:
    """A guard on a car with a lag of 0.3 s, whose radar is 0.2 s late."""

    def __init__(self, safe, gap, speed, ahead):
        self.constants, self.memory = safe.guard_law.constants, np.zeros(safe.law.memory_size)
        self.gap, self.speed, self.ahead, self.actuator = gap, speed, ahead, 0.0
        self.late, self.energy, self.least = [(gap, speed, ahead)] * 2, 0.0, gap

    def go(self, proposed, steps=1, w=0.0, radar=lambda *readings: readings):
        for _ in range(steps):
            self.late.append((self.gap, self.speed, self.ahead))
            readings = map(float, radar(*self.late.pop(0)))
            u = STEP(self.constants, self.memory, float(proposed), *readings)
            behind, decay = self.actuator - u, math.exp(-1 / 3)
            own = max(0.1 * u + behind * 0.3 * (1 - decay), -self.speed)
            other = max(0.1 * w, -self.ahead)
            self.gap += 0.1 * (self.ahead - self.speed + (other - own) / 2)
            self.speed, self.ahead = self.speed + own, self.ahead + other
            self.actuator, self.energy = u + behind * decay, self.energy + own**2 / 0.1
            self.least = min(self.least, self.gap)
        return u


@pytest.mark.parametrize("brake", [8, 5, 2])
def test_the_fallback_law_keeps_the_region_and_a_gain_of_one(brake):
    safe, rng = guard(max_brake=brake, brake_ahead=8), np.random.default_rng(0)
    c = safe.guard_law.constants

    def stored(memory):
        p, q, r = memory[[bounds.SPEED, bounds.SMOOTH, bounds.ROOM]]
        return step.storage(c, p - q, q, r)

    for _ in range(2500):
        q = rng.choice([0, 0.1, 1, 35]) * rng.random()
        p = max(q + rng.choice([-1, 1, 1]) * 10 ** rng.uniform(-3, 1.3), 0)
        f = rng.choice([-8, -brake, 8, rng.uniform(-8, 8)])
        edge = p**2 / (2 * brake) - min(p, q) ** 2 / 16  # where both cars stop with no room left
        memory = np.zeros(safe.law.memory_size)
        memory[[bounds.SPEED, bounds.SMOOTH, bounds.AHEAD]] = p, q, max(q + c.smoothing * f, 0)
        memory[bounds.ROOM] = edge * 0.99 - 0.02
        assert stored(memory) == math.inf
        memory[bounds.ROOM] = edge + rng.choice([1e-6, 0.01, 1, 30]) * rng.uniform(0.1, 1)
        before, f = stored(memory), bounds.smooth_acceleration(c, memory)
        u = max(step.fallback(c, memory), -p / c.dt)
        bounds.move_on(c, memory, u)
        assert -brake - 1e-9 <= u <= 0 and before < math.inf
        assert stored(memory) - before + (u**2 - f**2) * c.dt <= 1e-6


@pytest.mark.parametrize("brake", [8, 5])
def test_full_throttle_survives_a_real_emergency_stop(brake):
    safe = guard(max_brake=brake, brake_ahead=8)
    gap = float(safe.claim.sure_gap(30, 30))
    car = Drive(safe, gap, 30, 30)
    car.go(1.5, 20), car.go(1.5, 150, w=-8)
    assert 2 <= car.least < 6 and car.memory[COVERED] == 1
    assert gap == pytest.approx(30**2 / (2 * brake) - 30**2 / 16 + 33, abs=1.5)


def test_the_steady_gap_is_at_most_four_metres_and_one_second():
    speeds = np.linspace(0, 50, 51)
    claim = guard(max_brake=8, brake_ahead=8).claim
    assert (claim.gamma, claim.braking) == (1, 8) and "is string stable" in str(claim)
    assert all(claim.least_gap(speeds, speeds) <= 4 + speeds)


def test_no_savable_cut_in_that_then_brakes_is_hit():
    wary, trusting = (guard(max_brake=8, brake_ahead=b) for b in (8, None))
    crashes, savable = {"wary": 0, "trusting": 0}, 0
    grid = itertools.product([15, 30], [0, 3, 8], [5, 8, 12, 18], [1, 5, 15], [4, 8])
    for speed, closing, gap, wait, braking in grid:
        least = {}
        for name, safe, proposed in (
            ("full", wary, -8),
            ("wary", wary, 0),
            ("trusting", trusting, 0),
        ):
            car = Drive(safe, math.inf, speed, speed - closing)
            car.go(0, 5)
            car.gap = gap
            car.go(0, 2)
            car.memory[DEMAND] = -proposed
            car.go(proposed, wait), car.go(proposed, 100, w=-braking)
            least[name] = car.least
        if least["full"] > 0:
            savable += 1
            crashes = {name: count + (least[name] <= 0) for name, count in crashes.items()}
    assert savable > 80 and crashes["wary"] == 0 and crashes["trusting"] > 10


def test_a_demand_is_met_and_only_its_speed_may_come_back():
    car = Drive(guard(**QUIET), 60, 25, 25)
    car.memory[DEMAND] = 1.0
    assert car.go(-5, 50) == -1 and car.memory[[COVERED, GAP_COVERED]].tolist() == [0, 1]
    car.memory[DEMAND], car.energy = 0, 0
    for proposed in [1.5, -5] * 20:
        car.go(proposed, 10)
    assert car.memory[COVERED] == 1 and car.speed == pytest.approx(25, abs=0.1)
    assert car.energy < 1.5 * 5 + 0.3  # it wins back 5 m/s, and the lag lets go of the brake


def test_the_storage_that_a_demand_frees_is_no_budget():
    car = Drive(guard(**QUIET), 250, 25, 20)
    car.memory[DEMAND] = 3.0
    car.go(-3, 17)
    car.memory[DEMAND] = 0
    assert abs(car.go(-5)) < 0.01 and car.memory[bounds.BUDGET] < 0.01


def test_leave_to_speed_up_does_not_reach_past_the_gap():
    car = Drive(guard(**QUIET), 50, 0, 0)
    assert car.go(1.5, 20) < 0.01
    car.memory[LEAVE] = 1.0
    assert car.go(1.5) == 1 and car.memory[[COVERED, GAP_COVERED]].tolist() == [0, 1]
    car.go(1.5, 600)
    assert 2 <= car.least < 3


def test_a_blind_guard_alone_stops_for_the_worst():
    car = Drive(guard(max_brake=8), 40, 25, 25)
    car.go(0, 10), car.go(0, 2, w=-8)
    car.go(1.5, 100, w=-8, radar=lambda gap, speed, ahead: (math.nan, speed, math.nan))
    assert 1 <= car.least < 8 and car.speed == 0


@pytest.mark.parametrize(
    ("radar", "seconds"),
    [
        (lambda gap, speed, ahead: (80, speed, ahead), 1.5),  # frozen, while it closes at 2 m/s
        (lambda gap, speed, ahead: (gap, -5, ahead), 0.1),
        (lambda gap, speed, ahead: (gap, speed, -5), 0.1),
        (lambda gap, speed, ahead: (gap, speed, ahead + 2), 1.5),
    ],
)
def test_readings_that_contradict_the_premises_are_not_covered(radar, seconds):
    car = Drive(guard(), 80, 22, 20)
    car.go(0, 4)
    assert car.memory[COVERED] == 1
    car.go(0, round(seconds / 0.1), radar=radar)
    for _ in range(50):
        car.go(0, radar=radar)
        assert car.memory[COVERED] == car.memory[GAP_COVERED] == 0


@pytest.mark.parametrize(("more", "least"), [(0, 2), (0.008, 0.3)])
def test_lasting_errors_of_the_printed_size_keep_the_gap(more, least):
    safe = guard(1.05)
    gap_error, error = map(
        float, re.search(r"off by up to (\S+) m and (\S+)", str(safe.claim)).groups()
    )

    def radar(gap, speed, ahead):
        return gap + gap_error, speed - error - more, ahead + error + more

    car = Drive(safe, 30, 25, 25)
    car.go(1.5, 6000, radar=radar), car.go(1.5, 200, w=-5, radar=radar)
    assert car.least >= least


def test_a_later_start_adds_no_more_than_is_printed():
    safe = guard(1.05, **QUIET)
    car = Drive(safe, math.inf, 38, 0)
    car.go(0, 600), car.go(-5, 20)
    car.gap, car.ahead = 100, car.speed
    car.go(-5, 2)
    car.energy, start = 0, float(safe.claim.storage(car.gap, car.speed, car.ahead))
    assert car.memory[COVERED] == 0 and car.go(-5) and car.memory[COVERED] == 1
    car.go(-5, 200)
    printed = float(re.search(r"later start adds at most (\S+) more", str(safe.claim))[1])
    assert 50 < car.energy - start <= printed


@pytest.mark.parametrize("opening", [0, 10, -10])
def test_a_jump_of_the_printed_size_is_noticed(opening):
    safe = guard(1.05)
    jump = float(re.search(r"notices a jump of (\S+) m", str(safe.claim))[1]) + 0.2 * abs(opening)
    car = Drive(safe, 150, 20, 20 + opening)
    car.go(0, 10, radar=lambda gap, speed, ahead: (gap - 0.768, speed, ahead))
    car.go(0, radar=lambda gap, speed, ahead: (gap - jump + 0.768, speed, ahead))
    assert car.memory[bounds.NEW_CAR] == 1


def test_the_bound_in_expectation_holds_and_is_nearly_met():
    class Spender:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.full((len(observation), 1), 1 if state else -1), not state

    steady = {"head": Trace([0, 300], [20, 20]), "actuator_lag": 0}
    safe = guard(1, Spender(), **steady)
    commands = [one.command for one in rollout(safe.config, safe, range(4))]
    assert 0.14 < np.sqrt(np.mean(np.square(commands))) <= safe.claim.expected_noise < 0.17


def forged(path, tmp_path, **change):
    data = json.loads(path.read_text())
    data["law"]["trip guard"] |= change
    (tmp_path / "forged.json").write_text(json.dumps(data | {"checksum": checksum(data)}))
    return tmp_path / "forged.json"


def test_rows_are_claimed_only_with_a_margin_for_stops_inside_a_step(tmp_path):
    noisy = guard(1.05, speed_noise=0.5, actuator_lag=0)
    assert noisy.claim.rows and noisy.law.drift / 2 >= 6.5 * 0.1**2 / 12 + 1.92 * 0.1
    noisy.save(tmp_path / "guard.json")
    claim = hinf_pi.load(forged(tmp_path / "guard.json", tmp_path, drift=0.111)).claim
    assert not claim.rows and "Rows: not proved" in str(claim)


@pytest.mark.parametrize(
    ("plans", "cause"),
    [([(1, 2), (0.5, 4)], "one plan"), ([(1, 2.001)], "full braking"), ([(1, 1.999)], "paid for")],
)
def test_a_forged_plan_for_harder_braking_is_refused(tmp_path, plans, cause):
    plans = [{"share": share, "weight": weight} for share, weight in plans]
    with pytest.raises(hinf_pi.CertificateError, match=cause):
        hinf_pi.verify(forged(FOLDER / "trip-guard-brake-ahead-v2.json", tmp_path, plans=plans))


def test_each_file_keeps_its_own_claim(tmp_path):
    released, stronger = (
        hinf_pi.load(FOLDER / f"trip-guard-{name}.json") for name in ("v1", "brake-ahead-v2")
    )
    assert (released.claim.gamma, released.claim.braking) == (1.05, 5)
    assert (stronger.claim.gamma, stronger.claim.braking, stronger.law.car.brake) == (1, 8, 5)
    released.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (FOLDER / "trip-guard-v1.json").read_text()
    road = make_config("i24-car", n_vehicles=3, cavs=[1, 3], brake_ahead=8)
    assert "braking ahead at 8" in released.caveats(road)[0]
