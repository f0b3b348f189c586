"""The trip guard in a simulator that shares no code with the engine.

Its lag is continuous, and its radar errs by the full bound: always one way, by turns or at random.
Besides the claim, it checks each bound of the guard against the truth that the radar hides.
"""

from types import SimpleNamespace

import numpy as np
import pytest

import hinf_pi
from hinf_pi.trip_guard import bounds
from mixed_traffic_env import make_config
from mixed_traffic_env.support.laws import COVERED

PARTS = 4  # of a step
QUIET = {"gap_noise": 0, "speed_noise": 0}
CARS = {
    "i24-car": {},
    "no noise": QUIET,
    "ideal radar and actuator": dict.fromkeys(
        ("gap_noise", "speed_noise", "actuator_lag", "message_delay"), 0
    ),
    "hard brakes": {"max_brake": 8, "max_accel": 3, "actuator_lag": 0.6, "message_delay": 0.5},
    "weak brakes": {"max_brake": 2, "max_accel": 3, "gap_noise": 0.5, "speed_noise": 0.3},
    "long steps": {"dt": 0.5, "message_delay": 0.5, "gap_noise": 0, "speed_noise": 0},
    "short steps": {"dt": 0.05},
    "real brakes, gain 1": {"max_brake": 8, "brake_ahead": 8, "gamma": 1},
    "gain 1, no noise": {"max_brake": 8, "brake_ahead": 8, "gamma": 1, **QUIET},
    "harder braking ahead": {"brake_ahead": 8, "gamma": 1},
    "much harder, no noise": {"max_brake": 3, "brake_ahead": 9, "gamma": 1, **QUIET},
    "harder, long steps": {"brake_ahead": 8, "dt": 0.5, "message_delay": 0.5, **QUIET},
}


def pieces(rng, steps, shape, values):
    """Signals that jump between `values`, each at its own rate."""
    rate = 10 ** rng.uniform(-2.3, -0.3, shape)
    signal = rng.choice(values, (steps, *shape))
    for k in range(1, steps):
        signal[k] = np.where(rng.random(shape) < rate, signal[k], signal[k - 1])
    return signal


class Script:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.actions.reshape(-1, 1), None


def simulate(fields, motions, row, steps):
    """Yield the truth and the guard's memory after each decision."""
    fields = dict(fields)
    gamma = fields.pop("gamma", None)
    config = make_config("i24-car", n_vehicles=1, cavs=[1], head="steady", cav_gap=(1, 0), **fields)
    script, rng, shape = Script(), np.random.default_rng(row), (motions, row)
    safe = hinf_pi.guard(script, config, gamma, trip=True)
    claim, car, dt = safe.claim, safe.law.car, config.dt
    errors = np.array([car.gap_error, car.speed_error, car.speed_error])[:, None, None] - 1e-4

    stated = rng.random(shape) < 0.5
    lag = np.where(stated, 1, rng.random(shape)) * car.lag + 1e-9
    delay = np.where(stated, car.delay_steps, rng.integers(0, car.delay_steps + 1, shape))
    heads = pieces(rng, steps, (motions,), [-claim.braking] * 2 + [claim.speeding_up, 0, 1, -1])
    heads *= np.where(rng.random(motions) < 0.7, 1, rng.random(motions))
    wishes = pieces(rng, steps, shape, [1, 1, 1, -1, 0, 0.1, -0.2])
    wishes[:, ::3] = 1
    signs = pieces(rng, steps, (3, *shape), [-1.0, 1.0])
    signs[:, :, 0::4] = np.array([1, -1, 1])[:, None, None]  # all looks better than it is
    signs[:, :, 1::8] = (-1.0) ** np.arange(steps)[:, None, None, None]

    v = np.tile(rng.choice([0, 1, 5, 15, 30, 40], (motions, 1)), row + 1).astype(float)
    v += np.where(rng.random((motions, 1)) < 0.4, rng.uniform(0, 8, v.shape), 0)
    gap = claim.sure_gap(v[:, 1:], v[:, :-1]) + 1e-3 + rng.choice([0, 0, 3, 40], shape)
    x = np.hstack([np.zeros((motions, 1)), -np.cumsum(gap, axis=1)])
    z, energy = np.zeros(shape), np.zeros_like(v)
    start = claim.storage(gap, v[:, 1:], v[:, :-1])
    history, state, least = [], None, gap
    for k in range(steps):
        history.append(np.array([x[:, :-1] - x[:, 1:], v[:, 1:], v[:, :-1], x[:, :-1]]))
        then = np.array([history[max(k - age, 0)] for age in range(car.delay_steps + 1)])
        late = np.take_along_axis(then, delay[None, None], axis=0)[0]
        seen = (late[:3] + errors * signs[k]).reshape(3, -1)
        v_star = np.full(seen.shape[1], 15.0)
        script.actions = wishes[k]
        actions, state = safe.predict(np.array([seen[0] - 1, *(seen[1:] - 15), v_star]).T, state)
        command = config.action_scale * actions.reshape(shape).astype(float)

        w = np.maximum(heads[k], -v[:, 0] / dt)
        for h in [dt / PARTS] * PARTS:
            fade = np.exp(-h / lag)
            gained = command * h + (z - command) * lag * (1 - fade)
            moved = command * h**2 / 2 + (z - command) * lag * (h - lag * (1 - fade))
            z = command + (z - command) * fade
            change = np.maximum(np.column_stack([w * h, gained]), -v)
            x = x + np.maximum(v * h + np.column_stack([w * h**2 / 2, moved]), 0)
            v, energy = v + change, energy + change**2 / h
            least = np.minimum(least, x[:, :-1] - x[:, 1:])
        # Before the first reading, the car ahead counts as having held its speed.
        seen_at = late[3] - late[2] * np.maximum(delay - k, 0) * dt
        yield SimpleNamespace(
            claim=claim,
            law=safe.law,
            time=(k + 1) * dt,
            memory=np.moveaxis(state.memory.reshape(*shape, -1), -1, 0),
            command=command,
            least=least,
            start=start,
            own=energy[:, 1:],
            ahead=energy[:, :-1],
            seen_at=seen_at,
            speed_seen=late[2],
            virtual_place=x[:, 1:] + lag * v[:, 1:],
            virtual_speed=v[:, 1:] + lag * z,
        )


def check_bounds(now, last):
    """The memory is for the next step, in which the radar will see the car ahead as it is `now`."""
    law, car, memory = now.law, now.law.car, last.memory
    trailing = (law.smoothing - car.dt / 2) * memory[bounds.SMOOTH]
    trailing += car.dt / 2 * now.memory[bounds.AHEAD]
    true_room = now.seen_at - last.virtual_place - trailing - law.wall
    assert (memory[bounds.ROOM] <= true_room + law.drift).all()
    assert (memory[bounds.SPEED] >= last.virtual_speed - 1e-5).all()
    assert (now.memory[bounds.AHEAD] <= now.speed_seen + 1e-5).all()
    slowing = memory[bounds.SMOOTH] - now.memory[bounds.SMOOTH]
    assert (slowing <= now.claim.braking * car.dt + 1e-9).all()
    assert not now.memory[bounds.NEW_CAR].any()


@pytest.mark.parametrize(
    ("car", "motions", "row"),
    [("i24-car", 2000, 1), ("i24-car", 100, 20), ("no noise", 60, 20)]
    + [("gain 1, no noise", 30, 20), ("harder braking ahead", 30, 20)]
    + [(car, 400, 1) for car in list(CARS)[1:]],
)
def test_no_motion_breaks_a_bound(car, motions, row):
    last, worst_gain = None, 0.0
    for now in simulate(CARS[car], motions, row, steps=400):
        claim, limits = now.claim, now.law.car
        assert now.memory[COVERED].all()
        assert -limits.brake - 1e-6 <= now.command.min() <= now.command.max() <= limits.accel
        assert now.memory[bounds.BUDGET].max() <= now.law.largest_budget
        size = np.sqrt(np.maximum(now.own - now.start, 0)) - claim.from_noise(now.time)
        worst_gain = max(worst_gain, (size / np.sqrt(now.ahead + 1e-12)).max())
        if last:
            check_bounds(now, last)
        last = now
    assert worst_gain <= last.claim.gamma
    assert 2 <= last.least.min() < 3  # and the hostile runs do come near it
    assert worst_gain > 0.95 or last.law.car.speed_error > 0.01
