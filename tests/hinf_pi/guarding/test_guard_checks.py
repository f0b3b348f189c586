"""Each run-time check that the linear guard's proof rests on, one account at a time."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import hinf_pi
from hinf_pi.guarding.budget import BALANCE, BUDGET, Bookkeeper
from hinf_pi.guarding.request import certified_law
from mixed_traffic_env import make_config

CONFIG = make_config()
CLAIM = hinf_pi.verify(Path(__file__).with_name("guard-v1.json"))
WEIGHTS, DT = CLAIM.road.weights, CONFIG.dt
FLOAT32 = 2.0**-24  # the relative error of an observation
CALM = np.array([0, 0, 0, 0, 0, 0, 0, 15.0])
GAP, SPEED, HEAD = np.eye(8)[[0, 1, 6]]


@cache
def unbounded():
    return certified_law(CONFIG, max_budget=1e9).claim


def settled(observations, claim=CLAIM, config=CONFIG):
    """Return the account after these observations, with every command 0."""
    keeper, accounts = Bookkeeper(claim, config), None
    for seen in observations:
        accounts = keeper.settle(accounts, seen[None], np.array([False]))
    return accounts[0]


@pytest.mark.parametrize(
    ("error", "steps"), [(3 * GAP, 1), (3 * GAP, 20_000), (3 * HEAD, 20_000)], ids=["V", "z", "w"]
)
def test_the_budget_is_below_the_true_one_however_the_observations_were_rounded(error, steps):
    claim, seen = unbounded(), CALM + error
    low, high = (1 - FLOAT32) ** 2, (1 + FLOAT32) ** 2
    rate = low * (claim.level * seen[6]) ** 2 - high * np.sum((WEIGHTS * seen[:-1]) ** 2)
    true = rate * steps * DT - (high - low) * claim.value(seen)
    assert true - 1e-3 < settled([seen] * (steps + 1), claim)[BUDGET] <= true


def test_the_budget_keeps_to_the_largest_and_a_new_episode_empties_it():
    keeper, seen = Bookkeeper(CLAIM, CONFIG), CALM + 3 * HEAD
    account = settled([seen] * 1000)
    assert CLAIM.max_budget - 1e-3 < account[BUDGET] <= CLAIM.max_budget
    assert -1e-3 < keeper.settle(account[None], seen[None], np.array([True]))[0, BUDGET] <= 0


@pytest.mark.parametrize(
    ("noise", "applied", "charged"),
    [
        ({}, 0.5, 0.5),
        ({}, -3.0, -3.0),  # as when the filter brakes
        ({"gap_noise": 1.0}, -3.0, -3.0),
        ({"speed_noise": 0.1}, -3.0, 0.5),  # noise can explain that change of speed
    ],
)
def test_the_acceleration_that_the_car_got_is_paid_for(noise, applied, charged):
    keeper, seen = Bookkeeper(CLAIM, CONFIG.replace(**noise)), CALM + applied * DT * SPEED
    accounts = keeper.settle(None, CALM[None], np.array([True]))
    accounts[0, [BALANCE, BUDGET]] = 10.0
    keeper.hold(accounts, CALM[None], np.array([[0.1]]))  # 0.5 m/s^2
    balance = keeper.settle(accounts, seen[None], np.array([False]))[0, BALANCE]
    assert 10 - balance == pytest.approx((charged**2 + (0.15 * applied * DT) ** 2) * DT, rel=1e-5)


@pytest.mark.parametrize("budget", [-1.0, 0.0, 0.01, 20.0])
@pytest.mark.parametrize("wanted", [-0.9, 0.3, 1e308, np.nan, np.inf])
@pytest.mark.parametrize("ideal", [False, True])
def test_the_price_of_a_command_is_within_the_budget(budget, wanted, ideal):
    keeper, seen = Bookkeeper(CLAIM, CONFIG.replace(ideal=ideal)), CALM + GAP
    accounts = keeper.settle(None, seen[None], np.array([True]))
    accounts[0, BUDGET] = budget
    actions = keeper.hold(accounts, seen[None], np.array([[wanted]]))
    departure = 5 * actions[0].astype(float) - CLAIM.law(seen[:-1])
    assert departure @ CLAIM.M @ departure <= max(budget, 0) * (1 + 1e-5) + 1e-12
    assert np.isfinite(wanted) or abs(departure) < 1e-6


def test_on_a_ring_the_drivers_own_curve_earns_nothing():
    config = make_config(road="ring", n_vehicles=4, random_drivers=True)
    claim, rng = certified_law(config, robust=True).claim, np.random.default_rng(0)
    step, n = claim.step, len(claim.P)
    for _ in range(50):
        z = np.zeros(step.C.shape[1])  # [y; u; w; p], with no command and no disturbance
        z[:n] = y = rng.normal(0, 1, n)
        for place, bound in enumerate(step.C, step.p.start):
            z[place] = rng.uniform(-1, 1) * bound @ z
        before, after = (np.append(step.readings @ x, 15) for x in (y, step.following @ z))
        cost = np.sum((claim.road.weights * after[:-1]) ** 2) * DT
        balance = settled([before, after], claim, config)[BALANCE]
        assert balance <= claim.value(before) - cost


def test_the_controller_cannot_write_into_what_the_guard_reads():
    class Scribbler:
        full_state = True

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            observation[:] = 1e3
            return np.zeros((1, 1)), None

    safe = hinf_pi.guard(Scribbler(), CONFIG.replace(safety_filter=True))
    assert safe.predict(CALM[None].copy())[0] == 0
