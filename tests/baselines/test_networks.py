"""Saved and shipped networks. None of this needs torch."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest

from baselines.controllers import MissingExtra, build, check
from baselines.rl.archive import read_archive, write_archive
from baselines.rl.network import Network
from mixed_traffic_env import Config, Trace, rollout
from mixed_traffic_env.errors import InputError

PAPER = Config(safety_filter=True)
FIXTURE = Path(__file__).parent / "fixtures" / "training_v1" / "seed0.npz"


def mean_return(policy):
    episodes = rollout(PAPER, policy, range(1_000_000, 1_000_032))
    return np.mean([episode.reward.sum() for episode in episodes])


def test_a_version_1_network_does_what_its_format_says():
    stored, x = np.load(FIXTURE), np.array([3, -1, 1, 0.5, 0, 0.2, -2, 15])
    y = x
    for layer in (0, 1):
        y = np.tanh(y @ stored[f"weight_{layer}"] + stored[f"bias_{layer}"])
    y = np.clip(y @ stored["weight_2"] + stored["bias_2"], -1, 1)
    assert Network.load(FIXTURE).predict(x)[0] == pytest.approx(0.2 * y + 0.8 * y**3, rel=1e-5)


@pytest.mark.parametrize(("name", "cost_share"), [("ppo", 0.5), ("sac", 0.5), ("td3", 1.0)])
def test_every_shipped_seed_beats_the_initial_controller_on_held_out_seeds(name, cost_share):
    contestants = build(name, PAPER)
    assert [entry.training_seed for entry in contestants] == [0, 1, 2, 3, 4]
    initial = mean_return(build("initial", PAPER)[0].policy)
    assert all(mean_return(entry.policy) > cost_share * initial for entry in contestants)
    assert not any("outside" in note for note in contestants[0].notes)


@pytest.mark.parametrize(
    "changes",
    [{"head": Trace([0, 30, 60], [0, 25, 0])}, {"head": "brake"}, {"ideal": True}],
)
def test_the_shipped_network_runs_elsewhere_and_says_so(changes):
    config = PAPER.replace(**changes)
    entry = build("ppo", config)[0]
    assert "outside its training distribution" in entry.notes[-1]
    assert next(iter(changes)) in entry.notes[-1]
    assert not rollout(config, entry.policy, [0])[0].collision


def test_behind_a_recording_every_shipped_ppo_keeps_up():
    config = PAPER.replace(head=Trace([0, 20, 60, 80, 90, 110, 150], [0, 22, 22, 0, 0, 15, 15]))
    for entry in build("ppo", config):
        assert rollout(config, entry.policy, [0])[0].spacing.max() < 150


def test_other_cars_need_training_and_so_the_extra(monkeypatch):
    monkeypatch.setattr("mixed_traffic_env.support.checks.find_spec", lambda name: None)
    check("ppo", PAPER)
    for changes in ({"n_vehicles": 4}, {"theta_s": 0.1}, {"reaction_delay": 0.5}):
        with pytest.raises(MissingExtra, match=r"\[rl\]"):
            check("ppo", PAPER.replace(**changes))


def test_a_network_keeps_its_accelerations_under_other_limits():
    x, wide = np.array([3, -1, 1, 0.5, 0, 0.2, -2, 15]), PAPER.replace(max_brake=10)
    actions = [Network.load(FIXTURE, config).predict(x)[0] for config in (PAPER, wide)]
    assert 5 * actions[0] == pytest.approx(10 * actions[1])


def test_another_layout_is_refused():
    with pytest.raises(InputError, match=r"trained for a platoon of 3 with CAVs \[1\]"):
        build(FIXTURE, Config(cavs=[2]))


@pytest.mark.parametrize(
    ("meta", "arrays", "message"),
    [
        ({"format_version": 2}, {}, "upgrade"),
        ({"kind": "checkpoint"}, {}, "holds a checkpoint"),
        ({"activation": "exec"}, {}, "damaged"),
        ({"road": {"n_vehicles": 5}}, {}, "do not fit"),
        ({}, {"bias_1": np.full(64, np.nan)}, "do not fit"),
        ({}, {"weight_1": np.zeros((64, 3))}, "do not fit"),
    ],
)
def test_an_edited_network_is_refused(tmp_path, meta, arrays, message):
    old_meta, old_arrays = read_archive(FIXTURE, "network", 10**6)
    write_archive(tmp_path / "a.npz", "network", old_meta | meta, old_arrays | arrays)
    with pytest.raises(InputError, match=message):
        Network.load(tmp_path / "a.npz")


def test_truncated_foreign_and_pickled_files_are_refused(tmp_path):
    whole, path, pickled = FIXTURE.read_bytes(), tmp_path / "a.npz", io.BytesIO()
    np.savez(pickled, meta=np.array([{"format_version": 1}], dtype=object))
    for content in (b"", b"time,speed\n", whole[:999], whole[:-9], pickled.getvalue()):
        path.write_bytes(content)
        with pytest.raises(InputError, match="damaged"):
            build(path, PAPER)
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr("policy.pth", "")
    with pytest.raises(InputError, match="Stable-Baselines3 model"):
        build(tmp_path / "model.zip", PAPER)
