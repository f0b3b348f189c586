import shutil
from pathlib import Path

import numpy as np
import pytest

from baselines.cli import main
from baselines.controllers import build
from baselines.rl.network import Network, shape_action
from baselines.rl.training import train
from mixed_traffic_env import Config, rollout
from mixed_traffic_env.errors import InputError

pytest.importorskip("stable_baselines3")

from baselines.rl import algorithms, run
from baselines.rl.archive import read_archive
from baselines.rl.checkpoint import load_checkpoint, save_checkpoint
from baselines.rl.scaling import Scaled

ROAD = Config(n_vehicles=2, duration=10, safety_filter=True)
FIXTURE = Path(__file__).parent / "fixtures" / "training_v1"


@pytest.mark.parametrize("name", ["ppo", "sac", "td3"])
def test_the_arrays_and_the_checkpoint_hold_the_whole_model(name, tmp_path):
    trained = run.TrainingRun(name, ROAD, 0, tmp_path)
    trained.model.learn(11_000)
    network = Network(ROAD, algorithms.actor_layers(trained.model, trained.env), trained.record)
    seen = np.random.default_rng(0).normal(0, 3, (20, 6))
    theirs, _ = trained.model.predict(seen[:, :-1] * trained.env.factors, deterministic=True)
    expected = shape_action(theirs, trained.env.action_curve)
    np.testing.assert_allclose(network.predict(seen)[0], expected, atol=1e-5)

    save_checkpoint(tmp_path / "a.npz", trained.model, trained.record)
    other, _ = algorithms.make_model(name, ROAD, 1)
    save_checkpoint(tmp_path / "b.npz", other, load_checkpoint(tmp_path / "a.npz", other))
    first, second = (read_archive(tmp_path / f, "checkpoint", 10**9)[1] for f in ("a.npz", "b.npz"))
    assert first.keys() == second.keys()
    assert any("exp_avg" in key for key in first)
    for key in first.keys() - {"buffer/dones", "buffer/timeouts"}:  # episodes under way are cut
        np.testing.assert_array_equal(first[key], second[key])


def test_ppo_learns_to_beat_the_initial_controller(tmp_path):
    config = Config(n_vehicles=1, duration=30, safety_filter=True)
    (network,) = train("ppo", config, steps=60_000, out=tmp_path, progress=False)
    learned, initial = (
        np.mean([e.reward.sum() for e in rollout(config, policy, range(10**6, 10**6 + 32))])
        for policy in (network, build("initial", config)[0].policy)
    )
    assert learned > initial


def test_ctrl_c_keeps_the_best_and_the_same_command_resumes(tmp_path, monkeypatch, capsys):
    command = ["train", "td3", "--steps", "12800", "--set", "duration=5", "--out", str(tmp_path)]

    def interrupt(self):
        if self.model.num_timesteps == 11_520:
            raise KeyboardInterrupt
        return True

    with monkeypatch.context() as patch:
        patch.setattr(run.TrainingRun, "_on_step", interrupt)
        assert main(command) == 130
    assert "resume" in capsys.readouterr().err
    stopped = Network.load(tmp_path / "seed0.npz")
    assert (stopped.record.steps, stopped.record.finished) == (11_520, False)
    assert "Its training was interrupted." in build(tmp_path, stopped.road)[0].notes

    assert main(command) == 0
    network = Network.load(tmp_path / "seed0.npz")
    record = network.record
    assert record.finished and record.steps == 12_800
    assert record.curve[: len(stopped.record.curve)] == stopped.record.curve
    assert record.curve[len(stopped.record.curve)][0] > 11_520
    seeds = range(run.SELECTION_SEED, run.SELECTION_SEED + 64)
    score = np.mean([e.reward.sum() for e in rollout(network.road, network, seeds)])
    assert score == pytest.approx(max(value for _, value in record.curve))
    assert len((tmp_path / "curves.csv").read_text().splitlines()) == len(record.curve) + 1
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


def test_runs_repeat_and_are_reused_for_the_same_road(tmp_path, monkeypatch):
    monkeypatch.setenv("MIXED_TRAFFIC_CACHE", str(tmp_path))
    first, second = train("sac", ROAD, seeds=[0, 1], steps=64, progress=False)
    (again,) = train("sac", ROAD, steps=64, restart=True, progress=False)
    assert first.record.curve == again.record.curve != second.record.curve
    monkeypatch.setattr(run, "TrainingRun", None)
    assert train("sac", ROAD, steps=64)[0].record == again.record
    assert [entry.training_seed for entry in build("sac", ROAD)] == [0, 1]


@pytest.mark.parametrize(
    ("options", "filtered"),
    [([], True), (["--no-safety-filter"], False), (["--set", "safety_filter=false"], False)],
)
def test_only_an_option_turns_the_filter_off_as_in_compare(tmp_path, options, filtered):
    (tmp_path / "road.toml").write_text("safety_filter = false\nduration = 1\n")
    road = ["--setup", str(tmp_path / "road.toml"), *options]
    assert main(["train", "td3", "--steps", "64", "--out", str(tmp_path), *road]) == 0
    assert Network.load(tmp_path / "seed0.npz").road.safety_filter == filtered


def test_a_version_1_folder_trains_on(tmp_path):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    before = Network.load(tmp_path / "seed0.npz")
    steps = before.record.steps + 1
    (after,) = train("ppo", before.road, steps=steps, out=tmp_path, progress=False)
    assert after.record.steps >= steps
    assert after.record.curve[:-1] == before.record.curve


def test_a_collision_never_pays_in_training():
    env = Scaled(Config(), 1, (1.0, 0.0))
    env.reset()
    rewards, done = [], False
    while not done:
        _, reward, done, (info,) = env.step(np.ones((1, 1)))
        rewards.append(reward[0])
    assert info["collision"]
    assert rewards[-1] <= min(rewards[:-1]) / (1 - env.discount) * 0.999


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "dqn"}, "ppo, sac, td3"),
        ({"steps": 0}, "steps=0"),
        ({"seeds": 5}, "list"),
        ({"seeds": [-1]}, "seeds=-1"),
        ({"out": FIXTURE / "seed0.npz"}, "cannot write"),
        ({"out": FIXTURE}, "choose another folder"),
    ],
)
def test_bad_requests_are_refused_before_training(options, message):
    with pytest.raises(InputError, match=message):
        train(**{"algorithm": "ppo", "config": ROAD} | options)
