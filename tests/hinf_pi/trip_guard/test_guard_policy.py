"""The trip guard as users meet it: in the env, as a file, and in a comparison."""

import copy
import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import hinf_pi
from baselines import compare
from baselines.adversary.ride import worst_ride
from hinf_pi.cli import main
from hinf_pi.policy.file_format import checksum
from mixed_traffic_env import InputError, Trace, make_config, read_trace, rollout

FIXTURE = Path(__file__).with_name("trip-guard-v1.json")
DRIVES = sorted((Path(__file__).parents[4] / "shared" / "traces" / "i24").glob("*.csv"))
WAVE = Trace([0, 10, 14, 25, 40], [20, 20, 4, 18, 18])
CONFIG = make_config("i24-car", n_vehicles=3, cavs=[1, 3], head=WAVE, safety_filter=False)
QUIET = {"gap_noise": 0, "speed_noise": 0}


class Throttle:
    def __init__(self, config, action=1.0):
        self.actions = [action] * len(config.cavs)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.array([self.actions] * len(observation)), None


def guarded(config, **options):
    return hinf_pi.guard(Throttle(config), config, trip=True, **options)


def test_only_an_episode_that_it_drove_is_covered():
    safe = guarded(CONFIG)
    assert safe.coverage(rollout(CONFIG, safe, [0])[0]) > 0.99
    for other in (None, Throttle(CONFIG), Throttle(CONFIG, -0.2)):
        assert safe.coverage(rollout(CONFIG, other, [0])[0]) == 0


def test_coverage_ends_where_the_car_ahead_is_harsher_than_stated():
    config = CONFIG.replace(head=Trace([0, 10, 10.1, 40], [20, 20, 19.45, 19.45]))
    safe = guarded(config)
    assert safe.coverage(rollout(config, safe, [0])[0]) == pytest.approx(0.25, abs=0.01)


def test_coverage_ends_where_the_car_ahead_loses_ground_between_steps():
    time = np.arange(0, 40, 0.05)
    config = CONFIG.replace(head=Trace(time, 20 - 0.2 * (np.arange(len(time)) % 2)))
    safe = guarded(config)
    assert safe.coverage(rollout(config, safe, [0])[0]) < 0.05


def test_coverage_starts_again_after_a_cut_in():
    config = CONFIG.replace(n_vehicles=1, cavs=[1], head=Trace([0, 20], [20, 20]), **QUIET)
    safe = hinf_pi.guard(None, config, trip=True)
    (episode,) = rollout(config, safe, [0], start={"spacing": [60]})
    episode.spacing[100:] -= 20
    episode.radar[102:, :, 0] -= 20
    assert np.flatnonzero(~safe.claim.covered(episode)).tolist() == [99, 100, 101]


def test_a_controller_of_the_scaled_radar_is_taken():
    env = gym.make("MixedPlatoon-v0", setup=CONFIG.replace(cavs=[1]), observation="scaled-radar")
    safe = hinf_pi.guard(lambda seen: [0.1 * seen[2]], env, trip=True)
    assert safe.predict(env.reset(seed=0)[0])[0] in env.action_space


@pytest.mark.skipif(not DRIVES, reason="the I-24 drives are not beside the checkout")
def test_it_covers_the_recorded_drives():
    heads = [read_trace(path, speed_unit="km/h") for path in DRIVES]
    config = make_config("i24-car", n_vehicles=26, cavs=[1, 26], safety_filter=False)
    safe = guarded(config)
    for episode in rollout(config, safe, [0] * len(heads), heads):
        assert safe.coverage(episode) >= 0.99 and episode.spacing[:, [0, 25]].min() >= 2


@pytest.mark.parametrize("speed", [0, 5, 20, 38])
def test_it_allows_a_steady_gap_of_four_metres_and_one_second(speed):
    config = CONFIG.replace(n_vehicles=1, cavs=[1], head=Trace([0, 60], [speed, speed]))
    safe, gap = guarded(config), 4 + speed
    (episode,) = rollout(config, safe, [0], start={"spacing": [gap]})
    assert safe.claim.least_gap(speed, speed) <= gap
    assert episode.spacing.mean() <= gap + 0.01 and safe.coverage(episode) == 1


@pytest.mark.parametrize(
    ("row", "fields"), [(1, {}), (5, QUIET), (1, QUIET | {"integrator": "euler", "max_brake": 8})]
)
def test_the_search_comes_near_the_bounds_and_does_not_pass_them(row, fields):
    config = make_config("i24-car", n_vehicles=row, cavs=range(1, row + 1), **fields)
    worst = worst_ride(config, guarded(config), 40)
    assert 2 <= worst.gaps[0] < 2.5 and 0.7 < worst.gain <= 1.05


@pytest.mark.parametrize(("row", "fields"), [(1, {}), (4, QUIET), (1, QUIET | {"max_brake": 5})])
def test_the_search_does_not_break_the_stronger_claim(row, fields):
    config = make_config("i24-measured", n_vehicles=row, cavs=range(1, row + 1), **fields)
    safe = guarded(config)
    worst = worst_ride(config, safe, 40)
    assert (safe.claim.gamma, safe.claim.braking) == (1, 8)
    assert 2 <= worst.gaps[0] < 2.5 and 0.6 < worst.gain <= 1


def test_euler_steps_are_allowed_for_in_the_bounds():
    stop = Trace([0, 1, 9, 15], [40, 40, 0, 0])
    plain = {"actuator_lag": 0, "message_delay": 0, "integrator": "euler", "head": stop}
    config = CONFIG.replace(n_vehicles=1, cavs=[1], dt=0.5, **plain, **QUIET)
    safe = guarded(config)
    gap = float(safe.claim.least_gap(45, 40)) + 0.01
    (episode,) = rollout(config, safe, [0], start={"spacing": [gap], "velocity": [45]})
    assert safe.coverage(episode) == 1 and episode.spacing.min() >= 2
    assert gap - safe.claim.least_gap(40, 40) > (45**2 - 40**2) / 10 + 1


def test_the_search_finds_out_a_guard_on_a_slower_car():
    config = make_config("i24-car", n_vehicles=30, cavs=[1, 26])
    assert worst_ride(config.replace(actuator_lag=1.0), guarded(config), 40).gaps[0] < 2


def test_the_search_takes_a_guard_straight_from_its_file():
    worst = worst_ride(CONFIG, hinf_pi.load(FIXTURE), 40)
    assert worst.gaps[0] >= 2 and worst.gain <= 1.05


def test_actions_are_rounded_down():
    safe = hinf_pi.guard(lambda observation: [0.1, 0.1], CONFIG, trip=True)
    action, _ = safe.predict([0, -5, 0, 0, 0, -5, 0, 20])
    assert np.all((action.astype(float) <= 0.1) & (action > 0.0999999))


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_a_reading_that_is_no_number_is_refused(dtype):
    with pytest.raises(InputError, match="NaN or infinity"):
        guarded(CONFIG).predict(np.array([np.nan, 0, 0, 0, 0, 0, 0, 20], dtype))


def test_a_controller_that_fails_is_replaced_with_a_warning():
    for controller, cause in ((Throttle(CONFIG, np.nan), "NaN"), (lambda seen: 1 / 0, "Zero")):
        safe = hinf_pi.guard(controller, CONFIG, trip=True)
        with pytest.warns(UserWarning, match=cause):
            (episode,) = rollout(CONFIG, safe, [0])
        assert episode.spacing[:, [0, 2]].min() >= 2 and safe.coverage(episode) > 0.99


def test_it_drives_an_env_of_radars_and_can_be_copied():
    env = gym.make("MixedPlatoon-v0", setup=CONFIG, observation="radar")
    safe = pickle.loads(
        pickle.dumps(copy.deepcopy(hinf_pi.guard(Throttle(CONFIG), env, trip=True)))
    )
    (observation, _), state, ended = env.reset(seed=0), None, False
    while not ended:
        action, state = safe.predict(observation, state)
        observation, _, crashed, ended, _ = env.step(action)
        assert not crashed
    assert state.covered.all() and state.acted.all() and state.budget.shape == (1, 2)


def test_caveats_name_a_worse_car_and_not_a_better_one():
    safe = guarded(CONFIG)
    assert safe.caveats(CONFIG.replace(actuator_lag=0.1, message_delay=0, gap_noise=0.1)) == ()
    worse = {"actuator_lag": 0.4, "message_delay": 0.3, "speed_noise": 0.1, "gap_noise": 0.3}
    assert safe.caveats(CONFIG.replace(max_brake=8).plain())[0].endswith("max_brake of 8.")
    for name, value in (worse | {"max_accel": 1, "dt": 0.05, "integrator": "euler"}).items():
        assert "leaves out" in safe.caveats(CONFIG.replace(**{name: value}))[0]


@pytest.mark.parametrize(
    ("fields", "options", "cause"),
    [
        ({"ideal": True}, {}, "ideal=True"),
        ({"cavs": []}, {}, "at least one CAV"),
        ({"dt": 0.001, "message_delay": 2}, {}, "message_delay=2"),
        ({}, {"gamma": 0.35}, "1 for slow waves"),
        ({}, {"radius": 3}, "radius"),
        ({}, {"saved": FIXTURE, "gamma": 1.1}, "its own"),
        ({"actuator_lag": 0.5}, {"saved": FIXTURE}, "for another car"),
        ({}, {"saved": FIXTURE.parents[1] / "policy-v1.json"}, "no trip guard"),
    ],
)
def test_what_it_cannot_prove_is_refused(fields, options, cause):
    with pytest.raises(InputError, match=cause):
        guarded(CONFIG.replace(**fields), **options)


def test_a_saved_guard_verifies_and_drives_the_same(tmp_path, capsys):
    guarded(CONFIG).save(tmp_path / "guard.json")
    assert main(["verify", str(tmp_path / "guard.json")]) == 0
    assert "2 m or more" in capsys.readouterr().out
    first, *others = (
        rollout(CONFIG, guarded(CONFIG, saved=saved), [0])[0].spacing
        for saved in (None, tmp_path / "guard.json", FIXTURE)
    )
    assert all(np.allclose(first, other, atol=1e-3) for other in others)
    alone = hinf_pi.load(FIXTURE).for_env(CONFIG)
    assert alone.coverage(rollout(CONFIG, alone, [0])[0]) > 0.99


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"wall": 2.1}, "gap keeps its bound"),
        ({"drift": 0.001}, "held steps"),
        ({"smoothing": 0.05}, "brakes no harder"),
        ({"gamma": 1.0501}, "at most gamma"),
        ({"gamma": 0.99}, "copying"),
        ({"plans": [{"share": 0.5, "weight": 4}]}, "first plan"),
        ({"plans": [{"share": 1, "weight": 1.53}]}, "fallback law is paid"),
        ({"plans": [{"share": 1, "weight": 2}, {"share": 1.2, "weight": 1.7}]}, "limits"),
    ],
)
def test_a_forged_file_is_refused(tmp_path, change, cause):
    data = json.loads(FIXTURE.read_text())
    data["law"]["trip guard"] |= change
    del data["checksum"]
    (tmp_path / "forged.json").write_text(json.dumps(data | {"checksum": checksum(data)}))
    with pytest.raises(hinf_pi.CertificateError, match=cause):
        hinf_pi.verify(tmp_path / "forged.json")


@pytest.mark.parametrize("setup", [CONFIG, make_config(head=WAVE, guard_kind="trip")])
def test_a_comparison_gives_the_trip_guard(setup):
    table = compare(setup, controllers="acc-untuned+guard", episodes=1, budget=0).episodes
    assert table.covered_share.min() > 0.99
