"""A trip policy is saved and verified like any other, and forgeries are refused."""

import json
from pathlib import Path

import numpy as np
import pytest

import hinf_pi
from hinf_pi.cli import main
from hinf_pi.policy.file_format import checksum
from mixed_traffic_env import InputError, make_config, rollout

FIXTURE = Path(__file__).with_name("trip-v1.json")
CONFIG = make_config(head="jam", duration=60)
LAW, PROOF = ("law", "trip"), ("certificate", "trip")


def test_the_command_learns_what_python_does(tmp_path, capsys):
    path = str(tmp_path / "trip.json")
    assert main(["learn", "--trip", "--max-gap", "80", "--head", "jam", "--out", path]) == 0
    assert main(["verify", path]) == 0
    assert "3.98 and 79.9" in " ".join(capsys.readouterr().out.split())
    policies = hinf_pi.load(path), hinf_pi.learn(CONFIG, trip=True, max_gap=80).policy
    assert np.array_equal(*(rollout(CONFIG, policy, [0])[0].state for policy in policies))


def test_the_flag_with_a_number_still_picks_a_trip_of_a_recording(tmp_path, capsys):
    log, out = tmp_path / "day.csv", str(tmp_path / "policy.json")
    log.write_text("time_s,speed_mps\n0,5\n1,6\n2,5\n1000,5\n1001,6\n1002,5\n")
    command = ["learn", "--head", str(log), "--out", out, "--trip"]
    assert main([*command, "3"]) != 0 and "trip=3" in capsys.readouterr().err
    assert main([*command, "2"]) == 0 and not hasattr(hinf_pi.verify(out), "gaps")
    assert main([*command, "2", "--trip"]) == 0 and hinf_pi.verify(out).gaps[1] <= 120


def test_a_file_of_version_1_drives_and_verifies():
    policy = hinf_pi.load(FIXTURE)
    assert policy.coverage(rollout(CONFIG, policy, [0])[0]) == 1
    for words in ("at most 1.05", "0 to 38 m/s", "4.6 m/s^2", "for 0.1 s", "held commands"):
        assert words in str(hinf_pi.verify(FIXTURE))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({("gamma",): 1.04}, "gain is at most"),
        ({("gamma",): 1.04, (*LAW, "gamma"): 1.04}, "gain is at most"),
        ({(*LAW, "share", 0): 0.15}, "does not prove"),
        ({(*LAW, "share", 5): 1.5}, "overshoots"),
        ({(*LAW, "value", 5): 0.7}, "gain is at most"),
        ({(*LAW, "value"): [0.0]}, "gain is at most"),
        ({(*LAW, "value", 0): -0.1}, "not negative"),
        ({(*LAW, "value", 0): 5e-324}, "does not prove"),
        ({(*LAW, "hold"): 0.0}, "holding"),
        ({(*LAW, "ahead_share"): 0.99}, "within the limits"),
        ({(*LAW, "corridor", "dt"): 1.0, (*PROOF, "gaps"): [1, 200]}, "overshoots"),
        ({(*LAW, "corridor", "dt"): 0.4, (*PROOF, "gaps"): [1, 200]}, "does not prove"),
        ({(*LAW, "corridor", "width"): 100}, "stated bounds"),
        ({(*LAW, "corridor", "standstill"): 0.01}, "stays positive"),
        ({(*PROOF, "gaps", 0): 4.0}, "stated bounds"),
        ({(*PROOF, "braking"): 5.0}, "so harsh"),
        ({(*PROOF, "speeding_up"): 2.0}, "so harsh"),
        ({("law",): {"linear": {"K": [[0, 0, 0]]}}}, "another kind|damaged"),
        ({(*LAW, "value"): [0.5] * 1000}, "damaged"),
        ({(*LAW, "cruise", "table"): [[0, 0, 0, 0]]}, "damaged"),
        ({("model", "radars", "cavs"): [7]}, "damaged"),
        (
            {(*LAW, "corridor", "brake"): 50, (*PROOF, "braking"): 45, (*PROOF, "gaps"): [3, 121]},
            "commands of 50 m/s.2, and its actions are clipped at 5",
        ),
    ],
)
def test_a_forgery_is_refused_even_with_a_new_checksum(tmp_path, changes, words):
    data = json.loads(FIXTURE.read_text())
    for (*place, last), value in changes.items():
        part = data
        for key in place:
            part = part[key]
        part[last] = value
    (tmp_path / "forged.json").write_text(json.dumps(data | {"checksum": checksum(data)}))
    with pytest.raises(InputError, match=words):
        hinf_pi.verify(tmp_path / "forged.json")
