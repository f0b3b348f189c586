"""A training folder holds one whole run, and never answers for another input."""

import shutil
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from baselines.cli import main
from baselines.controllers import build
from baselines.rl.network import Actor, Network
from baselines.rl.training import default_folder, train
from mixed_traffic_env import Config, InputError, Trace, make_config, register_head

pytest.importorskip("stable_baselines3")

from baselines.rl import algorithms, run
from baselines.rl.fleet import Fleet

ROAD = Config(n_vehicles=1, duration=1, safety_filter=True)
FIXTURE = Path(__file__).parent / "fixtures" / "training_v1"
QUICK = {"steps": 128, "progress": False}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MIXED_TRAFFIC_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_second_run_is_refused_and_a_run_killed_before_its_checkpoint_starts_again(tmp_path):
    def killed_here(*_):
        with pytest.raises(InputError, match="another run is writing"):
            train("td3", ROAD, out=tmp_path, restart=True, **QUICK)
        raise SystemExit

    with patch.object(run, "save_checkpoint", killed_here), pytest.raises(SystemExit):
        train("td3", ROAD, out=tmp_path, **QUICK)
    assert not Network.load(tmp_path / "seed0.npz").record.finished
    assert not (tmp_path / "checkpoints" / "seed0.npz").exists()
    (again,) = train("td3", ROAD, out=tmp_path, **QUICK)
    (unbroken,) = train("td3", ROAD, out=tmp_path / "other", **QUICK)
    assert again.record.finished and again.record.curve == unbroken.record.curve


def test_a_damaged_cached_network_names_its_remedy_and_the_rest_run(cache, tmp_path, capsys):
    train("td3", ROAD, **QUICK)
    folder = default_folder("td3", ROAD)
    (folder / "seed0.npz").write_bytes((folder / "seed0.npz").read_bytes()[:500])
    road = ["--vehicles", "1", "--set", "duration=1"]
    race = ["compare", *road, "--controllers", "td3,initial", "--budget", "0", "--episodes", "1"]
    main([*race, "--out", str(tmp_path / "out")])
    assert f"delete the folder {folder}" in capsys.readouterr().err
    assert "initial" in (tmp_path / "out" / "summary.csv").read_text()
    assert main(["train", "td3", *road, "--steps", "64", "--restart"]) == 0
    assert build("td3", ROAD)[0].cost.steps == 64


SLOWEST = [10.0]


def slowing(rng, speed):
    return Trace([0, 1], [speed, SLOWEST[0]])


@pytest.mark.filterwarnings("ignore:td3 is not cached")
def test_an_own_head_is_never_cached_and_resumes_with_a_note(cache, tmp_path, monkeypatch):
    register_head("slowing", slowing)
    road = ROAD.replace(head="slowing")
    before = [train("td3", road, out=out, **QUICK)[0].record for out in (None, tmp_path / "mine")]
    with pytest.warns(UserWarning, match="if you have changed your own .* --restart"):
        assert train("td3", road, out=tmp_path / "mine", **QUICK)[0].record == before[1]
    monkeypatch.setitem(globals(), "SLOWEST", [14.0])
    assert train("td3", road, **QUICK)[0].record.curve != before[0].curve


def pay(step):
    return -SLOWEST[0] * (step.acceleration**2).sum(axis=-1)


def test_a_run_with_a_users_reward_is_never_adopted_from_the_cache(cache):
    road = ROAD.replace(reward=pay)
    train("td3", road, out=default_folder("td3", ROAD), **QUICK)
    with pytest.warns(UserWarning, match="td3 is not cached"):
        assert not default_folder("td3", road).exists()


def test_a_run_that_trains_on_leaves_no_curves_of_the_run_before(tmp_path, monkeypatch):
    train("td3", ROAD, out=tmp_path, **QUICK)
    assert (tmp_path / "curves.csv").exists()
    left = []
    monkeypatch.setattr(run.TrainingRun, "learn", lambda *_: left.extend(tmp_path.glob("curves*")))
    train("td3", ROAD, out=tmp_path, steps=256, progress=False)
    assert not left


def test_restart_never_mixes_two_algorithms_in_a_folder(tmp_path):
    train("td3", ROAD, seeds=[1], out=tmp_path, **QUICK)
    with pytest.raises(InputError, match=r"delete seed1\.npz"):
        train("sac", ROAD, out=tmp_path, restart=True, **QUICK)
    assert Network.load(tmp_path / "seed1.npz").record.algorithm == "td3"


def test_train_names_the_settings_that_it_does_not_use(tmp_path, capsys):
    command = ["train", "td3", "--steps", "64", "--set", "duration=1", "--out", str(tmp_path)]
    assert main([*command, "--setup", "rl"]) == 0
    assert "does not use: observation, action." in capsys.readouterr().err


def test_a_run_that_the_first_release_cached_is_found_whatever_the_energy_model(cache):
    shutil.copytree(FIXTURE, cache / "ppo-0123456789abcdef")
    stored = Network.load(FIXTURE / "seed0.npz")
    for road in (stored.road, stored.road.replace(energy="suv", observation="scaled")):
        (entry,) = build("ppo", road)
        assert entry.policy.record == stored.record and len(entry.notes) == 1
    assert not default_folder("ppo", stored.road.replace(theta_s=0.1)).exists()


def test_with_no_home_folder_train_asks_for_one_and_shipped_networks_run(monkeypatch, capsys):
    for name in ("MIXED_TRAFFIC_CACHE", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", lambda uid: {}[uid])
    assert main(["train", "td3", "--steps", "64"]) == 1
    assert "--out" in capsys.readouterr().err
    assert len(build("ppo", Config(safety_filter=True))) == 5


def test_the_shared_network_drives_as_it_trained_and_on_any_road(tmp_path, monkeypatch):
    monkeypatch.setattr(algorithms, "AGENTS", 8)
    monkeypatch.setitem(algorithms.PPO_ON_JAMS, "batch_size", 96)
    monkeypatch.setattr("baselines.rl.fleet.HOLD", 1.0)  # one step of the road below
    monkeypatch.setattr(run, "JAMS", run.JAMS[:2])
    road = make_config("i24", n_vehicles=4, cavs=[1, 3])
    (network,) = train("ppo-radar", road, steps=1, out=tmp_path, progress=False)
    assert network.road.head == "jam" and network.record.finished
    other = make_config(
        "i24", n_vehicles=3, cavs=[1, 2, 3], dt=1.0, max_accel=5, safety_filter=False
    )
    network, fleet = Network.load(tmp_path / "seed0.npz", other), Fleet(other, 3)
    network.layers[-1][0][:] *= 30  # an untrained actor hardly moves
    fleet.seed(0)
    inputs, state = fleet.reset(), None
    for _ in range(8):
        action, state = network.predict(fleet._observation, state)
        for weight, bias in network.layers[:-1]:
            inputs = np.tanh(inputs @ weight + bias)
        inputs, *_ = fleet.step(
            (inputs @ network.layers[-1][0] + network.layers[-1][1]).clip(-1, 1)
        )
        np.testing.assert_allclose(fleet._out[-3:, 0], 5 * action[0], atol=1e-4)


def test_a_restart_loses_nothing_and_passes_a_damaged_file(tmp_path, monkeypatch):
    train("td3", ROAD, out=tmp_path, **QUICK)
    files = {path: path.read_bytes() for path in tmp_path.rglob("*.npz")}

    def full_disk(*_):
        raise InputError("no space left")

    with monkeypatch.context() as patch, pytest.raises(InputError, match="no space"):
        patch.setattr(Actor, "save", full_disk)
        train("td3", ROAD, out=tmp_path, restart=True, **QUICK)
    assert len(files) == 2 and {path: path.read_bytes() for path in files} == files
    (tmp_path / "seed4.npz").write_bytes(b"half a file")
    with pytest.warns(UserWarning, match=r"is now seed4\.damaged"):
        (again,) = train("td3", ROAD, out=tmp_path, restart=True, steps=64, progress=False)
    assert again.record.steps == 64 and not list(tmp_path.rglob("*.earlier"))


def test_ctrl_c_while_a_finished_run_trains_on_leaves_it_in_use(cache, monkeypatch):
    train("td3", ROAD, **QUICK)

    def interrupt(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run.TrainingRun, "_on_step", interrupt)
        train("td3", ROAD, steps=256, progress=False)
    assert Network.load(default_folder("td3", ROAD) / "seed0.npz").record.finished
    assert train("td3", ROAD, steps=256, progress=False)[0].record.steps >= 256


def test_a_road_with_own_code_trains_without_out_as_in_earlier_releases(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own_pay.py").write_text("def pay(step): return -step.cost")
    assert main(["train", "td3", "--steps=64", "--set=duration=1", "--set=reward=own_pay:pay"]) == 0
    assert (tmp_path / "runs" / "td3" / "seed0.npz").exists()


def test_a_run_whose_checkpoint_is_gone_is_not_trained_on_from_nothing(tmp_path):
    stored = Network.load(FIXTURE / "seed0.npz")
    stored.record.curve.insert(0, (1, -999.0))  # with one score, it would start again
    stored.save(tmp_path / "seed0.npz")
    with pytest.raises(InputError, match="its checkpoint is gone"):
        train("ppo", stored.road, steps=stored.record.steps + 1, out=tmp_path)
    assert train("ppo", stored.road, steps=1, out=tmp_path)[0].record == stored.record
