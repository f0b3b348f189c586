"""Each run-time check that the trip proof rests on, held against physics that is written out here.

The kernel runs as plain Python, with its smoothing turned off so that only the checks restrain it.
"""

from pathlib import Path

import numpy as np
import pytest

import hinf_pi
from hinf_pi.trip import kernel

POLICY = hinf_pi.load(Path(__file__).with_name("trip-v1.json"))
LAW, CLAIM, C = POLICY.law, POLICY.claim, POLICY.law.corridor
NUMBERS, X, P, TABLE = LAW._arguments
NUMBERS = kernel.Numbers(*NUMBERS.item())
AHEAD = np.linspace(-CLAIM.braking, CLAIM.speeding_up, 41)


@pytest.fixture(autouse=True)
def no_smoothing(monkeypatch):
    for name, value in [("SPENDING_TIME", 1e-9), ("WALL_RATE", 1e9), ("LIMIT_SHARE", 1e9)]:
        monkeypatch.setattr(kernel, name, value)
    monkeypatch.setattr(kernel, "WALL_MARGIN", 0.0)


def states(rng, count):
    """Yield (gap, speed, speed ahead) in the region, most of them near one of its edges."""
    for _ in range(count):
        speed = rng.choice([rng.uniform(0, 0.1), rng.uniform(0, 38), 38 - rng.uniform(0, 0.1)])
        ahead = np.clip(speed + rng.normal(0, rng.choice([0.01, 1, 5])), 0, 38)
        room = rng.choice([0.02, 1, 20]) * rng.random()
        gap = rng.choice([room, C.width - room]) - C.place(0, speed, ahead)
        if CLAIM.contains([gap, speed, ahead]):
            yield gap, speed, ahead


def broken(gap, speed, ahead, a, budget):
    """Return the promises that one step of the command `a` breaks, for some car ahead."""
    gaps = gap + (ahead - speed) * C.dt + (AHEAD - a) * C.dt**2 / 2
    after = gaps, speed + a * C.dt, ahead + AHEAD * C.dt
    place, (fallback, storage) = C.place(*after), LAW.central(*after)
    earned = (LAW.gamma**2 * AHEAD**2 - a**2) * C.dt
    margins = {
        "limits": min(a + C.brake, C.accel - a),
        "walls": min(place.min(), C.width - place.max()),
        "next command": min(fallback.min() + C.brake, C.accel - fallback.max()),
        "budget": np.min(budget + earned - storage + CLAIM.storage(gap, speed, ahead)),
        "speeds": min(after[1], 38 - after[1]),
    }
    return {promise for promise, margin in margins.items() if margin < -1e-9}


def test_an_allowed_command_breaks_no_promise():
    rng, refused = np.random.default_rng(0), set()
    for gap, speed, ahead in states(rng, 2500):
        a, budget = rng.uniform(-7, 4), rng.choice([0.01, 1, 1000])
        balance = budget + CLAIM.storage(gap, speed, ahead)
        faults = broken(gap, speed, ahead, a, budget) - {"speeds"}
        if kernel._allowed(NUMBERS, X, P, C.place(gap, speed, ahead), ahead - speed, balance, a):
            assert not faults
        elif len(faults) == 1:
            refused |= faults
    assert refused == {"limits", "walls", "next command", "budget"}


def test_a_step_breaks_no_promise_whatever_is_proposed(monkeypatch):
    rng = np.random.default_rng(1)
    monkeypatch.setattr(kernel, "_cruising", lambda *arguments: rng.uniform(-20, 20))
    for gap, speed, ahead in states(rng, 1200):
        budget, storage = rng.choice([0.001, 0.1, 30]), CLAIM.storage(gap, speed, ahead)
        memory = np.array([0.0, 0.0, ahead, budget + storage])
        a = kernel._step(NUMBERS, X, P, TABLE, np.array([gap, speed, ahead]), memory)
        assert not broken(gap, speed, ahead, a, budget)
        assert memory[kernel.BALANCE] == pytest.approx(budget + storage - a * a * C.dt)


@pytest.mark.parametrize(("w", "budget"), [(-2, 1.05**2 * 4 * 0.1), (-100, 30), (np.nan, 0)])
def test_the_budget_earns_from_the_car_ahead_up_to_the_largest_and_starts_empty(w, budget):
    radar, storage = np.array([60.0, 20.0, 18.0]), CLAIM.storage(60, 20, 18)
    memory = np.full(4, np.nan) if np.isnan(w) else np.array([0, 0, 18 - w * C.dt, storage])
    a = kernel._step(NUMBERS, X, P, TABLE, radar, memory)
    assert memory[kernel.BALANCE] + a * a * C.dt - storage == pytest.approx(budget, abs=1e-9)


def test_the_car_is_never_told_to_reverse():
    """Two checks see to this, so the test of a whole step misses the loss of either."""
    assert kernel._fading(NUMBERS, 0.05, 10.0, 30.0, 0.0)[0] == pytest.approx(-0.5)
    radar = np.array([1.0, 0.05, 0.0])  # far below the corridor
    assert kernel._step(NUMBERS, X, P, TABLE, radar, np.full(4, np.nan)) == pytest.approx(-0.5)
