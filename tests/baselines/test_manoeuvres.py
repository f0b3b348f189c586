"""The manoeuvres: their verdicts against closed forms, and the command."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from baselines.cli import main
from baselines.controllers import build
from baselines.manoeuvres import cases
from baselines.manoeuvres.cases import MANOEUVRES, Manoeuvre
from baselines.manoeuvres.judging import judge
from mixed_traffic_env import InputError, make_config

CAR = make_config("i24-car", n_vehicles=1, cavs=[1], observation="radar")
LEAVING = next(one for one in MANOEUVRES if one.leaves_at)


def follow(observation):
    gap, speed, speed_ahead = observation
    return [(0.1 * (gap - 5 - 1.5 * speed) + 0.6 * (speed_ahead - speed)) / 5]


def standing(gap):
    return Manoeuvre("standing", 20, gap, [(0, 0)], 12)


def test_the_pilot_passes_all_that_can_be_passed_within_the_iso_limits():
    config = make_config("i24-car")
    outcomes = judge(build("pilot", config)[0].policy, config, MANOEUVRES)
    assert Counter((one.verdict, one.comfort) for one in outcomes[:37]) == {
        ("pass", "within"): 35,
        ("unavoidable", "above, as needed"): 2,
    }
    assert Counter(one.verdict for one in outcomes[37:]) == {"pass": 23, "unavoidable": 2}


def test_with_real_brakes_the_proof_covers_each_emergency_stop():
    config = make_config("i24-measured")
    outcomes = judge(build("pilot", config)[0].policy, config, MANOEUVRES)
    assert not [one.manoeuvre.name for one in outcomes if one.verdict.startswith("FAIL")]
    stops = [one for one in outcomes if one.manoeuvre.name.endswith("brakes at 8")]
    assert len(stops) == 4 and all(all(one.covered) for one in stops)
    assert min(one.episode.spacing.min() for one in stops) >= 2


def named(words):
    return next(one for one in MANOEUVRES if words in one.name)


def test_each_aim_can_be_missed():
    cases = [named(words) for words in ("a queue", "+6%, free road", "a ghost")]
    weak = CAR.replace(max_accel=0.3)  # less than the slope takes
    verdicts = [one.verdict for one in judge(lambda observation: [-0.05], weak, cases)]
    assert verdicts == ["FAIL: queue", "FAIL: speed", "FAIL: speed"]


def test_a_slope_takes_from_the_brakes():
    # Full braking from 20 m/s, less 6% of g; as below, with the lag's tail.
    braking = 5 - 0.06 * 9.81
    stop = 20 * 0.5 + 20**2 / (2 * braking) - braking * 0.3**2 / 2
    near, far = (replace(standing(stop + spare), slope=-0.06) for spare in (0, 0.8))
    assert [one.avoidable for one in judge(follow, CAR, [near, far])] == [False, True]


def test_a_fault_reaches_the_controller_and_the_first_sign_starts_the_reference():
    sudden = replace(named("blind"), ahead=[(5, 25), (10, 0)])
    (outcome,) = judge(follow, CAR, [sudden])  # with no guard, a blind car stops only gently
    assert outcome.verdict == "FAIL: gap"
    assert not judge(follow, CAR, [replace(sudden, sign_at=7)])[0].avoidable


def test_a_case_is_unavoidable_just_where_full_braking_fails():
    # 20 m/s for 0.2 s of delay and 0.3 s of lag, then 5 m/s^2; the lag's tail gives a little back.
    stop = 20 * 0.5 + 20**2 / (2 * 5) - 5 * 0.3**2 / 2
    near, far = judge(follow, CAR, [standing(stop + 0.3), standing(stop + 0.5)])
    assert (near.verdict, near.comfort) == ("unavoidable", "above, as needed")
    assert far.avoidable and not far.gentle


def test_a_gentle_stop_is_possible_only_with_room_for_it():
    # Braking at the limit, 5.5 - 0.1 v, takes 48.7 m; with 10 m of latency, 58.7 m. Its first
    # second is at 2.5 m/s^2, which costs about 5 m more.
    near, far = judge(follow, CAR, [standing(60), standing(68)])
    assert not near.gentle and far.gentle


def test_braking_and_jerk_are_means_over_their_windows():
    ideal = CAR.replace(actuator_lag=0, message_delay=0, gap_noise=0, speed_noise=0)
    slower = Manoeuvre("slower", 30, 1000, [(0, 30)], 8, set_speed=10)
    (outcome,) = judge(follow, ideal, [slower])  # a ramp of 2 m/s^3 to 1.5 m/s^2
    assert (outcome.braking[0].max(), outcome.jerk[0].max()) == pytest.approx((1.5, 1.5))
    assert outcome.comfort == "within"


def test_bad_controllers_fail():
    (reckless,) = judge(lambda observation: [1.0], CAR, [Manoeuvre("", 0, 10, [(0, 0)], 60, 33)])
    (asleep,), (awake,) = (judge(c, CAR, [LEAVING]) for c in (lambda observation: [0.0], follow))
    assert [one.verdict for one in (reckless, asleep, awake)] == [
        "FAIL: gap",
        "FAIL: start",
        "pass",
    ]


def test_the_cut_ins_begin_at_the_regulations_limit():
    # The limit is what 0.35 s of delay and braking at 6 m/s^2 just meet.
    limits = [one for one in MANOEUVRES if one.name.endswith("limit + 0 s")]
    for one in limits:
        closing = one.speed - one.ahead[0][1]
        assert one.gap - closing * one.seen_at == pytest.approx(0.35 * closing + closing**2 / 12)
    quick = CAR.replace(actuator_lag=0, message_delay=0.1, max_brake=8)
    assert [one.verdict for one in judge(follow, quick, limits)] == ["pass", "pass"]
    assert [one.verdict for one in judge(follow, CAR, limits)] == ["unavoidable"] * 2


def test_an_unseen_car_is_not_reacted_to():
    (outcome,) = judge(follow, CAR, [Manoeuvre("", 20, 120, [(0, 0)], 5, seen_at=2)])
    time, acceleration = outcome.episode.time, outcome.episode.acceleration[:, 0]
    assert np.abs(acceleration[time < 2.25]).max() < 0.03 < -acceleration[np.isclose(time, 2.4)]


def test_a_car_without_limits_is_refused():
    with pytest.raises(InputError, match="ideal"):
        judge(follow, make_config(ideal=True), [LEAVING])


@pytest.mark.parametrize(("action", "status"), [("0.2 * (o[2] - o[1])", 0), ("0.0", 1)])
def test_the_command(action, status, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cases, "MANOEUVRES", (LEAVING, standing(20)))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / f"law{status}.py").write_text(f"def law(o):\n    return [{action}]\n")
    road = ["--setup", "i24-car", "--vehicles", "1", "--cavs", "1", "--set", "observation=radar"]
    assert main(["manoeuvres", f"law{status}:law", *road, "--out", str(tmp_path)]) == status
    summary = f"Passed: {1 - status}. Failed: {status}. Unavoidable: 1."
    page = (tmp_path / "manoeuvres.html").read_text(encoding="utf-8")
    assert summary in capsys.readouterr().out and summary in page
    assert page.count("data:image/png") == 2
