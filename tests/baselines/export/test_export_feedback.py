"""H-infinity policies as C and ONNX, and the command's refusals and files."""

import ctypes
import hashlib
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hinf_pi
from baselines.cli import main
from mixed_traffic_env import make_config, rollout

STORED = Path(__file__).parents[2] / "hinf_pi"
LINEAR, CHAIN = STORED / "policy-v1.json", STORED / "chain-v1.json"
QUARTIC, SYSTEM = STORED / "sos" / "quartic-v1.json", STORED / "sos" / "system-v1.json"


def export(name, to, out, *more):
    return main(["export", str(name), "--to", to, "--out", str(out), *more])


def in_c(library, inputs):
    def law(states):
        states, u = np.ascontiguousarray(states, float), np.full((len(states), inputs), np.nan)
        for x, row in zip(states, u, strict=True):
            library.controller_step(*(ctypes.c_void_p(a.ctypes.data) for a in (x, row)))
        return u

    return law


@pytest.fixture(params=["c", "onnx"])
def exported(request, tmp_path):
    """Export a policy, and return its law in that format with the policy that was saved."""
    load = request.getfixturevalue("compiled" if request.param == "c" else "session")

    def run(name, *more):
        assert export(name, request.param, tmp_path, *more) == 0
        policy, loaded = hinf_pi.load(tmp_path / "policy.json"), load(tmp_path)
        if request.param == "c":
            return in_c(loaded, len(policy.gain)), policy
        return lambda x: loaded.run(["u"], {"x": np.asarray(x, float)})[0], policy

    return run


@pytest.mark.parametrize("path", [LINEAR, CHAIN, QUARTIC, SYSTEM], ids=lambda path: path.stem)
def test_a_policy_file_inside_and_far_outside_its_region(path, exported):
    law, _ = exported(path)
    policy, random = hinf_pi.load(path), np.random.default_rng(0)
    x = random.normal(size=(500, policy.gain.shape[1])) * np.geomspace(0.01, 100, 500)[:, None]
    np.testing.assert_allclose(law(x), policy.acceleration(x), rtol=1e-11, atol=1e-11)


def test_hinf_by_name_drives_100_000_steps_as_python_does(exported, tmp_path):
    law, policy = exported("hinf", "--vehicles", "4", "--cavs", "1,3")
    config = make_config(n_vehicles=4, cavs=[1, 3], duration=100)
    differences = []

    class Exported:
        def predict(self, observation, **_):
            u = law(observation[:, :-2])
            differences.append(u - policy.acceleration(observation[:, :-2]))
            return (u / config.action_scale).clip(-1, 1), None

    episodes = rollout(config, Exported(), range(100))
    assert np.size(differences) == 2 * 100_000 and np.abs(differences).max() < 1e-12
    assert not any(episode.collision for episode in episodes)
    assert hinf_pi.verify(tmp_path / "policy.json").gamma == policy.gamma


def test_the_first_comment_gives_units_step_claim_and_the_policy_files_digest(tmp_path):
    export(LINEAR, "c", tmp_path, "--set", "actuator_lag=0.3")
    first = (tmp_path / "controller.c").read_text().partition("*/")[0]
    first = " ".join(first.replace("\n *", " ").split())
    claim = str(hinf_pi.verify(tmp_path / "policy.json")).splitlines()
    lines = [line.strip() for line in claim if "Action:" not in line]
    digest = hashlib.sha256((tmp_path / "policy.json").read_bytes()).hexdigest()
    assert all(text in first for text in ("m/s^2", "Step: 0.1 s", *lines, digest, "lag"))


def test_a_policy_without_a_certificate_claims_nothing(tmp_path, capsys):
    replace(hinf_pi.load(LINEAR), proof=None).save(tmp_path / "estimate.json")
    assert export(tmp_path / "estimate.json", "c", tmp_path / "out") == 0
    header = (tmp_path / "out" / "controller.h").read_text()
    assert "Nothing is proved" in header and "Proved" not in header
    assert "proof" not in capsys.readouterr().out.replace(str(tmp_path), "")


def test_a_false_certificate_is_not_exported(tmp_path):
    policy = hinf_pi.load(LINEAR)
    replace(policy, gamma=policy.gamma / 2).save(tmp_path / "false.json")
    assert export(tmp_path / "false.json", "c", tmp_path / "out") == 1
    assert not contents(tmp_path / "out")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["ppo"], "cannot export 'ppo'; export pilot"),
        (["hinf-trip"], "cannot export 'hinf-trip'"),
        (["acc+guard"], "cannot export 'acc+guard'"),
        ([STORED / "trip" / "trip-v1.json"], "no linear or polynomial"),
        ([STORED / "guarding" / "guard-v1.json"], "no linear or polynomial"),
        (["hinf", "--max-gap", "60"], "--max-gap has no effect"),
        ([LINEAR, "--cav", "1"], "no law of its own"),
        (["pilot", "--cav", "1"], "--cav has no effect"),
        ([LINEAR, "--vehicles", "9"], "this policy is for"),
    ],
)
def test_the_rest_is_refused(arguments, cause, tmp_path, capsys):
    assert export(arguments[0], "c", tmp_path / "out", *arguments[1:]) == 1
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_missing_extra_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    assert export(LINEAR, "onnx", tmp_path) == 1
    assert 'pip install ".[onnx]"' in capsys.readouterr().err
    assert export(LINEAR, "c", tmp_path) == 0


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def test_a_folder_never_mixes_two_controllers(tmp_path, capsys, session):
    assert export(CHAIN, "c", tmp_path) == export(LINEAR, "c", tmp_path) == 0
    before = contents(tmp_path)
    assert export(CHAIN, "onnx", tmp_path) == 1
    assert "belongs to another controller" in capsys.readouterr().err
    assert contents(tmp_path) == before
    assert export(LINEAR, "onnx", tmp_path) == 0
    assert contents(tmp_path).keys() == {*before, "controller.onnx"}


def test_a_learned_policy_in_the_folder_is_not_replaced(tmp_path):
    (tmp_path / "policy.json").write_bytes(CHAIN.read_bytes())
    assert export(LINEAR, "c", tmp_path) == 1
    assert export(tmp_path / "policy.json", "c", tmp_path) == 0


@pytest.mark.parametrize("name", ["controller.c", "controller.h", "controller.onnx"])
def test_a_users_own_file_is_not_replaced(name, tmp_path, capsys, session):
    (tmp_path / name).write_text("mine")
    assert export(LINEAR, "onnx" if name.endswith("onnx") else "c", tmp_path) == 1
    assert "no earlier export" in capsys.readouterr().err
    assert contents(tmp_path) == {name: b"mine"}


def test_an_interrupted_export_leaves_the_earlier_one_whole(tmp_path, monkeypatch):
    export(LINEAR, "c", tmp_path)
    before = contents(tmp_path)

    def write_the_header_only(path, content):
        if path.name == "controller.c":
            raise KeyboardInterrupt
        path.write_text(content)

    monkeypatch.setattr("baselines.export.writing.write_whole", write_the_header_only)
    assert export(CHAIN, "c", tmp_path) == 130
    assert contents(tmp_path) == before
