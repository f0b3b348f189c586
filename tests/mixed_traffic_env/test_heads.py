"""The made-up jam, sets of recordings, and what users register."""

import multiprocessing

import numpy as np
import pytest

from mixed_traffic_env import InputError, Trace, make_config, register_driver, rollout
from mixed_traffic_env.road.heads import HEADS, scenario_of

PUSH = 0.0


def test_jams_have_the_statistics_of_real_ones():
    """The bounds are the range of four jams recorded on Interstate 24."""
    speeds = np.array([HEADS["jam"].motion(key, 15, {}).speed[::4] for key in range(100)])
    accelerations = np.diff(speeds)
    assert 15.6 < speeds.mean() < 22.3 and 6.6 < speeds.std(axis=1).mean() < 13
    assert 0.26 < accelerations.std(axis=1).mean() < 0.48 and 0.02 < np.mean(speeds < 5) < 0.33
    assert accelerations.min() > -2.51 and accelerations.max() < 1.41


def test_a_jam_depends_on_its_seed_alone():
    config = make_config(head="jam", head_options={"duration": np.int64(30)})
    one, two, again = (episode.head_velocity for episode in rollout(config, None, [1, 2, 1]))
    assert len(one) == 301 and np.array_equal(one, again) and not np.allclose(one, two)
    with pytest.raises(InputError, match="duration"):
        rollout(make_config(head="jam", head_options={"duration": 1e9}), None, [0])


def test_a_set_of_recordings_gives_random_stretches():
    ramps = Trace([0, 100], [0, 10], "short"), Trace(np.arange(301), 20 + np.arange(301) / 30)
    scenario = scenario_of(ramps, "platoon", 20)
    stretches = [scenario.motion(key, 15, {}) for key in range(400)]
    short = np.array([s.speed for s in stretches if s.name == "short"])
    assert 70 < len(short) < 130 and short.min() < 1 and short.max() > 9
    np.testing.assert_allclose(np.diff(short), 2)
    np.testing.assert_allclose([s.duration for s in stretches], 20)
    with pytest.raises(InputError, match="longer than the recording 'short'"):
        scenario_of(ramps, "platoon", 101)


def test_a_worker_says_why_it_lacks_a_registered_head():
    pool = multiprocessing.get_context("spawn").Pool(1)
    with pool, pytest.raises(InputError, match="does not inherit register_head"):
        pool.apply(scenario_of, ("mine", "platoon"))


def test_registering_a_driver_again_reads_its_globals_again(monkeypatch):
    def law(gap, speed, speed_ahead, k=0.1):
        return k * (gap - 20) + PUSH + speed_ahead - speed

    for push, gap in (0.5, 15), (1.0, 10):
        monkeypatch.setitem(globals(), "PUSH", push)
        register_driver("pushy", law)
        monkeypatch.setitem(globals(), "PUSH", -3.0)
        (episode,) = rollout(make_config(driver="pushy", head="steady"), None, [0])
        np.testing.assert_allclose(episode.spacing, gap)
