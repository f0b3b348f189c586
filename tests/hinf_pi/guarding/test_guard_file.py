"""A guard's certificate is saved and verified like any other, and forgeries are refused."""

import json
from pathlib import Path

import numpy as np
import pytest

import hinf_pi
from hinf_pi.policy.file_format import checksum
from mixed_traffic_env import InputError, make_config, measure, rollout

CONFIG = make_config(duration=20)


class Coast:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.zeros((len(observation), 1)), None


@pytest.fixture
def path(tmp_path):
    hinf_pi.guard(Coast(), CONFIG, gamma=0.33).save(tmp_path / "guard.json")
    return tmp_path / "guard.json"


def test_a_saved_guard_drives_as_before(path):
    assert hinf_pi.verify(path).gamma == 0.33
    again, first = (
        hinf_pi.guard(Coast(), CONFIG, **how) for how in ({"saved": path}, {"gamma": 0.33})
    )
    assert np.array_equal(*(rollout(CONFIG, safe, [0])[0].state for safe in (again, first)))


def test_a_file_of_version_1_still_guards():
    safe = hinf_pi.guard(Coast(), CONFIG, saved=Path(__file__).with_name("guard-v1.json"))
    (episode,) = rollout(CONFIG, safe, [0])
    assert safe.coverage(episode) == 1
    assert measure(episode)["attenuation"] <= safe.gamma == 0.33


def test_the_file_alone_is_the_certified_law(path):
    law = hinf_pi.load(path)
    (episode,) = rollout(CONFIG, law, [0])
    assert law.coverage(episode) == 1
    assert measure(episode)["attenuation"] < 0.33


def test_verify_says_where_the_claim_stops(path):
    text = str(hinf_pi.verify(path))
    for words in ("whichever controller", "0.33", "steps of 0.1 s", "alpha 0.6", "safety filter"):
        assert words in text


def scaled(factor):
    return lambda value: (factor * np.array(value)).tolist()


PROOF, MODEL = ("certificate", "guard"), ("model", "stepped traffic")
FORGERIES = {
    "a lower gamma": (("gamma",), scaled(0.9995)),
    "a gamma below the level": (("gamma",), scaled(0.9)),
    "a lower level": ((*PROOF, "level"), scaled(0.99)),
    "a level that leaves nothing for the bend": ((*PROOF, "level"), scaled(1.001)),
    "a rougher head": ((*PROOF, "bend"), scaled(2)),
    "a larger region": ((*PROOF, "radius"), scaled(1.5)),
    "a lower price": ((*PROOF, "M"), scaled(0.99)),
    "a negative price": ((*PROOF, "M"), scaled(-1)),
    "a smaller V": ((*PROOF, "P"), scaled(0.99)),
    "a negative V": ((*PROOF, "P"), scaled(-1)),
    "a lopsided P": ((*PROOF, "P", 0, 1), scaled(1 + 1e-12)),
    "a ragged P": ((*PROOF, "P", 0), lambda row: row[:-1]),
    "too few multipliers": ((*PROOF, "multipliers"), lambda row: row[:-1]),
    "negative multipliers": ((*PROOF, "multipliers"), scaled(-1)),
    "no room for rounding": ((*PROOF, "rounding_multiplier"), scaled(1e-3)),
    "another gain": (("law", "linear", "gain"), scaled(1.01)),
    "a longer step": ((*MODEL, "dt"), scaled(1.1)),
    "an absurd step": ((*MODEL, "dt"), scaled(1e300)),
    "another integrator": ((*MODEL, "integrator"), lambda name: "euler"),
    "another weight": ((*MODEL, "theta_v"), scaled(1.01)),
    "another driver": ((*MODEL, "vehicles", 1, "alpha"), scaled(0.9)),
    "a continuous model": (
        ("model",),
        lambda model: {"traffic": {k: v for k, v in model[MODEL[1]].items() if k != "integrator"}},
    ),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_forgeries_with_a_fresh_checksum_are_refused(path, name):
    (*parents, last), change = FORGERIES[name]
    data = table = json.loads(path.read_text())
    for key in parents:
        table = table[key]
    table[last] = change(table[last])
    path.write_text(json.dumps(data | {"checksum": checksum(data)}))
    with pytest.raises(InputError, match=r"is not certified|is damaged"):
        hinf_pi.verify(path)
    with pytest.raises(InputError):
        hinf_pi.guard(Coast(), CONFIG, saved=path)


def test_only_a_guards_file_for_this_road_is_taken(path):
    with pytest.raises(InputError, match="not a guard's"):
        hinf_pi.guard(Coast(), CONFIG, saved=hinf_pi.learn(CONFIG).policy)
    with pytest.raises(InputError, match="n_vehicles=4"):
        hinf_pi.guard(Coast(), CONFIG.replace(n_vehicles=4), saved=path)
    with pytest.raises(InputError, match="gamma cannot go with saved"):
        hinf_pi.guard(Coast(), CONFIG, 0.4, saved=path)
