"""A new kind of law or certificate is a class and a line; the released forms keep working."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hinf_pi
from hinf_pi.models.stored import Stored
from hinf_pi.options import Options
from hinf_pi.policy import kinds
from hinf_pi.policy.file_format import FORMAT_VERSION
from mixed_traffic_env import Car, InputError, make_config, rollout

HERE = Path(__file__).parent


class Counting(kinds.Law):
    def step(self, x, memory, episode_start):
        return np.full(1, memory or 0), (memory or 0) + 1

    def to_data(self):
        return {}

    @classmethod
    def from_data(cls, data, shape):
        return cls()


class Word(Stored):
    word: str

    def check(self, model, law, gamma):
        return hinf_pi.Claim(gamma, model.layout(), self.word, np.full(6, np.inf), {}, "by faith")

    def caveats(self, model, law, gamma, config):
        return ()


def test_new_kinds_are_saved_loaded_verified_and_run(monkeypatch, tmp_path):
    model = hinf_pi.load(HERE / "policy-v1.json").model
    policy, path = hinf_pi.Policy(model, Counting(), 1.0, Word(word="here")), tmp_path / "p.json"
    with pytest.raises(InputError, match="Counting cannot be saved"):
        policy.save(path)
    monkeypatch.setitem(kinds.LAWS, "counting", f"{__name__}:Counting")
    monkeypatch.setitem(kinds.CERTIFICATES, "word", f"{__name__}:Word")
    policy.save(path)
    assert hinf_pi.verify(path).region == "here"
    assert hinf_pi.load(path).predict(np.zeros(8), 3) == (3, 4)


def test_each_kind_and_version_has_a_fixture_that_is_saved_as_it_was(tmp_path):
    files = {path: json.loads(path.read_text()) for path in HERE.rglob("*-v?.json")}
    tables = {"model": kinds.MODELS, "law": kinds.LAWS, "certificate": kinds.CERTIFICATES}
    for part, table in tables.items():
        assert {kind for data in files.values() for kind in data[part]} == set(table)
    assert {data["format_version"] for data in files.values()} == {*range(1, FORMAT_VERSION + 1)}
    for path, data in files.items():
        assert path.stem.endswith(f"-v{data['format_version']}")
        hinf_pi.load(path).save(tmp_path / "again.json")
        assert json.loads((tmp_path / "again.json").read_text()) == data


@pytest.mark.parametrize(
    ("fields", "gamma", "version"), [({}, 1.05, 1), ({}, 1, 2), ({"brake_ahead": 8}, 1.05, 2)]
)
def test_a_guard_is_saved_in_the_first_version_that_holds_it(fields, gamma, version, tmp_path):
    hinf_pi.guard(None, Car(**fields), gamma, trip=True).save(tmp_path / "guard.json")
    assert json.loads((tmp_path / "guard.json").read_text())["format_version"] == version


def test_every_fixture_verifies_without_a_solver():
    code = (
        "import sys; sys.modules.update(cvxpy=None, clarabel=None, scs=None);"
        "from hinf_pi.cli import main; sys.exit(any(main(['verify', f]) for f in sys.argv[1:]))"
    )
    files = sorted(HERE.rglob("*-v?.json"))
    done = subprocess.run([sys.executable, "-c", code, *files], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Proved") == len(files)


def test_an_sos_proof_is_plain_data_both_ways():
    policy = hinf_pi.load(HERE / "sos" / "system-v1.json")
    data = json.loads(json.dumps(policy.proof))
    again = hinf_pi.Policy(policy.model, policy.law, policy.gamma, data)
    assert again.proof == data and again.claim.gamma == policy.gamma


def test_coverage_ends_at_the_first_step_outside_the_claim():
    policy, config = hinf_pi.load(HERE / "policy-v1.json"), make_config(duration=20)
    (calm,) = rollout(config, policy, [0])
    assert policy.coverage(calm) == 1
    calm.limited[51] = True
    assert policy.coverage(calm) == 50 / 200
    (noisy,) = rollout(config.replace(driver_noise=0.01), policy, [0])
    assert policy.claim.coverage(noisy) == 1 and policy.coverage(noisy) == 0


def test_the_keywords_of_learn_are_the_options():
    _, *keywords = inspect.signature(hinf_pi.learn).parameters.values()
    assert {k.name: k.default for k in keywords} == dict(Options())
