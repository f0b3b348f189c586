"""Policy files, `hinf-pi verify`, and whether what it prints is true."""

import copy
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hinf_pi
from hinf_pi.cli import main
from hinf_pi.policy.file_format import checksum
from mixed_traffic_env import InputError, Trace, make_config, rollout

HERE = Path(__file__).parent
GROUP = ("certificate", "quadratic", "groups", 0)


def stored(name):
    return json.loads((HERE / f"{name}-v1.json").read_text())


def edited(data, place, change, *, sign=True):
    """Return a copy with one entry changed; `sign` renews the checksum, to test the proof."""
    data = parent = copy.deepcopy(data)
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = change(parent[place[-1]])
    return data | {"checksum": checksum(data)} if sign else data


def written(tmp_path, data):
    (tmp_path / "policy.json").write_text(json.dumps(data))
    return tmp_path / "policy.json"


def leaves(data, place=()):
    if isinstance(data, dict | list) and data:
        for key in data if isinstance(data, dict) else range(len(data)):
            yield from leaves(data[key], (*place, key))
    else:
        yield place


def test_learn_then_verify_on_the_command_line(tmp_path, capsys):
    out = str(tmp_path / "new" / "policy.json")
    assert main(["learn", "--vehicles", "5", "--cavs", "2,4", "--out", out]) == 0
    assert "Certified gamma" in capsys.readouterr().out
    assert main(["verify", out]) == 0
    words = " ".join(capsys.readouterr().out.split())
    for part in ("gamma = 0.3", "true optimal velocity", "within 4 m", "gap positive", "limit"):
        assert part in words
    assert hinf_pi.load(out).gamma == json.loads(Path(out).read_text())["gamma"]


@pytest.mark.parametrize(
    "arguments",
    [
        ["learn", "--gamma", "0.1"],
        ["learn", "--out", "."],
        [
            "learn",
            "--cavs",
            "3",
            "--robust",
            "--set",
            "driver_ranges={alpha=[0.02,2],beta=[0,0.1]}",
        ],
        ["verify", "missing.json"],
    ],
)
def test_a_failed_command_prints_one_line(arguments, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 1
    out, error = capsys.readouterr()
    assert not out and error.count("\n") == 1 and not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "gamma"), [("policy", 0.284904), ("chain", 0.381873)])
def test_version_1_files_still_verify_and_save_unchanged(name, gamma, tmp_path):
    assert hinf_pi.verify(HERE / f"{name}-v1.json").gamma == pytest.approx(gamma, rel=1e-5)
    hinf_pi.load(HERE / f"{name}-v1.json").save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == stored(name)


def test_running_and_verifying_load_no_solver():
    code = """
import sys, hinf_pi
for path in sys.argv[1:]:
    hinf_pi.verify(path)
    policy = hinf_pi.load(path)
    policy.predict([1.0] * policy.model.observed)
solvers = {"cvxpy", "scs", "clarabel", "hinf_pi.sos.solver.solvers"}
print({*solvers, "sympy", "torch", "matplotlib"} & set(sys.modules))
"""
    files = HERE / "policy-v1.json", HERE / "sos" / "quartic-v1.json"
    run = subprocess.run([sys.executable, "-c", code, *files], capture_output=True)
    assert run.stdout.strip() == b"set()", run.stderr


@pytest.mark.parametrize(
    ("name", "place", "change"),
    [
        ("policy", ("gamma",), lambda gamma: 0.999 * gamma),
        ("policy", ("law", "linear", "gain", 0, 0), lambda gain: 1.01 * gain),
        ("policy", (*GROUP, "value", "P", 0, 0), lambda entry: 1.01 * entry),
        ("policy", (*GROUP, "value", "P", 0, 1), lambda entry: entry + 1e-12),
        ("policy", (*GROUP, "value", "P"), lambda P: (-np.array(P)).tolist()),
        ("policy", (*GROUP, "value", "multipliers", 0), lambda tau: 2 * tau),
        ("policy", (*GROUP, "reach", "P"), lambda P: (1.1 * np.array(P)).tolist()),
        ("policy", ("certificate", "quadratic", "radius"), lambda radius: 4.1),
        ("policy", ("model", "traffic", "vehicles", 1, "alpha"), lambda _: [0.59, 0.6]),
        ("policy", ("model", "traffic", "theta_v"), lambda weight: 1.001 * weight),
        ("policy", ("model", "traffic", "speed"), lambda speed: 12.0),
        ("policy", ("model", "traffic", "disturbed"), lambda _: 2),
        ("policy", ("certificate",), lambda _: None),
        ("chain", (*GROUP, "tail"), lambda tail: 0.99 * tail),
        ("chain", (*GROUP, "tail"), lambda tail: 1.01 * tail),
        ("chain", ("law", "linear", "gain", 0), lambda row: [*row, 1e-9]),
        ("chain", GROUP[:-1], lambda groups: groups[:-1]),
    ],
)
def test_the_proof_itself_refuses_an_edit(name, place, change, tmp_path):
    path = written(tmp_path, edited(stored(name), place, change))
    with pytest.raises(hinf_pi.CertificateError, match="is not certified"):
        hinf_pi.verify(path)


def test_an_edit_that_leaves_the_claim_true_fails_by_its_checksum(tmp_path):
    path = written(tmp_path, edited(stored("policy"), ("gamma",), lambda g: 2 * g, sign=False))
    for read in (hinf_pi.verify, hinf_pi.load):
        with pytest.raises(hinf_pi.CertificateError, match="changed after it was written"):
            read(path)


def test_no_nonsense_in_any_field_gives_a_traceback(tmp_path):
    data = stored("policy")
    for place in leaves(data):
        if "P" in place and place[-2:] != (0, 0):
            continue
        for value in (None, "x\ny", [], {}, -1, 0, 1e308, 5e-324, 10**400, float("nan")):
            with pytest.raises(InputError) as caught:
                changed = edited(data, place, lambda _, value=value: value, sign=False)
                hinf_pi.verify(written(tmp_path, changed if changed != data else []))
            assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "", "not a policy file"),
        (lambda text: "time,speed\n0,15\n", "not a policy file"),
        (lambda text: '{"name": "other"}', "not a policy file"),
        (lambda text: "[" * 100_000, "not a policy file"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 3'), "upgrade"),
        (lambda text: text.replace("{", '{"gamma": 0.1,', 1), "twice"),
    ],
)
def test_truncated_and_foreign_files(make, words, tmp_path):
    (tmp_path / "other.json").write_text(make((HERE / "policy-v1.json").read_text()))
    with pytest.raises(InputError, match=words):
        hinf_pi.verify(tmp_path / "other.json")


def test_a_binary_file_is_called_foreign(tmp_path):
    np.savez(tmp_path / "network.npz", weights=np.random.default_rng(0).normal(size=50))
    with pytest.raises(InputError, match="not a policy file"):
        hinf_pi.verify(tmp_path / "network.npz")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_still_verifies(encoding, tmp_path):
    text = json.dumps(stored("policy"), indent=4, sort_keys=True).replace("15.0,", "15,")
    (tmp_path / "saved.json").write_text(text, encoding=encoding, newline="\r\n")
    assert hinf_pi.verify(tmp_path / "saved.json").gamma == stored("policy")["gamma"]


def worst_heads(config, policy, steps=400):
    """For each state and acceleration, the head motion of unit energy that moves it furthest."""
    time = np.arange(steps + 1) * config.dt
    pulse = Trace(time, 15 + 1e-2 * (np.arange(steps + 1) == 1))
    (episode,) = rollout(config, policy, [0], [pulse])
    shapes = np.hstack([episode.state, episode.acceleration])[::-1].T.copy()
    shapes[:, 0] = 0
    shapes /= np.sqrt(np.sum(shapes**2, axis=1, keepdims=True) * config.dt)
    return time, np.vstack([shapes, -shapes])


@pytest.mark.parametrize(
    ("fields", "options"),
    [({}, {}), ({"cavs": [2]}, {}), ({"n_vehicles": 5, "cavs": [1, 3]}, {"decentralised": True})],
)
def test_the_printed_energies_keep_their_promises_against_the_worst_motions(fields, options):
    config = make_config(**fields, ideal=True, equilibrium="fixed")
    policy = hinf_pi.learn(config, **options).policy
    claim, (time, shapes) = policy.claim, worst_heads(config, policy)

    def drive(road, energy, bound=15):
        waves = np.clip(np.sqrt(energy) * shapes, -bound, bound)
        heads = [Trace(time, 15 + wave) for wave in waves]
        return rollout(road, policy.for_env(road), range(len(heads)), heads)

    assert all(claim.contains(e.state) for e in drive(config, claim.energies["region"]))
    assert not all(claim.contains(e.state) for e in drive(config, 4 * claim.energies["region"]))
    assert not any(e.collision for e in drive(config, claim.energies["gaps"]))
    limited = drive(
        config.replace(ideal=False), claim.energies["limits"], min(claim.head_bound, 15)
    )
    assert not any(e.limited.any() for e in limited)
