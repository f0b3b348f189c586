"""The radio link, and users' laws that listen on it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from mixed_traffic_env import Connected, InputError, Link, Trace, make_config, rollout
from mixed_traffic_env.road.link import BY_DISTANCE, DEFAULT_LINK, NOBODY, Radio, link_of

CAR = make_config("i24-car", safety_filter=False)


def test_the_link_is_slow_late_and_lossy():
    radio, speeds = Radio(DEFAULT_LINK, CAR.replace(cavs=(1, 2, 3))), np.array([[10.0, 20.0, 30.0]])
    memory = radio.start(1)
    arrived = np.array([radio.messages(memory, speeds)[0] for _ in range(20_000)])
    steps, channels = np.nonzero(np.isfinite(arrived[:, 2]))
    assert set(steps % 10) == {3}  # with the 0.2 s by which the sender's own reading is late
    assert len(steps) / 4000 == pytest.approx(0.8, abs=0.02)
    assert (arrived[steps, 2, channels] == np.where(channels, 10.0, 20.0)).all()
    assert np.isnan(arrived[:, 0]).all() and np.isnan(arrived[:, 1, 1]).all()


@pytest.mark.parametrize(
    ("spacing", "distances"),
    [
        (1, [10, 25, 50, 100]),
        (5, [10, 25, 50, 100]),
        (10, [10, 30, 50, 100]),
        (25, [None, 25, 50, 100]),
        (100, [None, None, 100, 100]),
    ],
)
def test_the_last_cav_hears_the_same_places_at_any_share(spacing, distances):
    road = CAR.replace(cavs=tuple(range(1, 200, spacing)))
    senders = BY_DISTANCE.schedule(road).senders
    assert [None if k == NOBODY else road.cavs[-1] - road.cavs[k] for k in senders[-1]] == distances
    assert (senders[0] == NOBODY).all()


def test_a_sender_is_held_between_messages_and_forgotten_after_six_seconds():
    radio = Radio(Link(period=10, loss=0), CAR.replace(cavs=(1, 2)))
    memory = radio.start(1)
    heard = np.array([radio.heard(memory, np.array([[k, 0.0]]))[0, 1, 0] for k in range(110)])
    assert np.isnan(heard[:3]).all() and (heard[3:61] == 0).all()
    assert np.isnan(heard[64:103]).all() and (heard[103:] == 100).all()


@pytest.mark.parametrize(
    "fault",
    [{"latency": 2}, {"loss": 1.5}, {"period": "1"}, {"seed": -1}]
    + [{"cars_ahead": cars} for cars in ((), (0,), (50, 25), (2.5,), 25, (5000,))],
)
def test_a_link_that_cannot_be_is_refused(fault):
    with pytest.raises(InputError, match="give"):
        Link(**fault)


class Echo:
    """Commands a hundredth of the speed on one channel, plus a count of its own calls."""

    calls = 0

    def __call__(self, gap, speed, speed_ahead, heard):
        self.calls += 1
        return 1e-4 * self.calls + (0.0 if math.isnan(heard[1]) else -heard[1] / 100)


def test_a_user_s_law_hears_the_speed_that_the_cav_25_cars_ahead_had():
    road = CAR.replace(n_vehicles=26, cavs=(1, 6, 26), speed_noise=0, head=Trace([0, 4], [9, 12]))
    controller = Connected(Echo(), road, replace(BY_DISTANCE, loss=0))
    assert link_of(controller).channels == 4 and link_of(Echo()).loss == 1
    for episode in rollout(road, controller, [0, 1]):
        steps = np.arange(len(episode.command))
        measured_at = np.maximum((steps - 3) // 10 * 10 - 2, 0)
        expected = 1e-4 * (steps + 1) - (steps >= 3) * episode.velocity[measured_at, 0] / 100
        assert episode.command[:, 2] == pytest.approx(expected, abs=1e-6)
        assert episode.command[:, 1] == pytest.approx(1e-4 * (steps + 1), abs=1e-6)


def test_a_law_that_returns_no_number_is_refused():
    with pytest.raises(InputError, match="return one number"):
        rollout(CAR, Connected(lambda gap, speed, speed_ahead, heard: heard, CAR), [0])
