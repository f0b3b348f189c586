"""A file of each kind that releases 91310ea and 8313b5f wrote still opens."""

import json
from pathlib import Path

import numpy as np
import pytest

import hinf_pi
from baselines.cli import main
from baselines.controllers import build
from baselines.sweeping.jobs import recall
from mixed_traffic_env import make_config, rollout

FILES = Path(__file__).with_name("files-91310ea")
LATER = Path(__file__).with_name("files-8313b5f")


def test_a_set_up_keeps_its_one_size_of_noise():
    config = make_config(FILES / "setup.toml")
    assert (config.noise_of_gap, config.noise_of_speed, config.actuator_lag) == (0.05, 0.05, 0.3)
    assert (config.gap_cap, config.cav_start, config.guard_kind) == (120, "desired", "linear")


def test_a_set_up_gets_the_study_that_its_release_took_it_for():
    assert make_config(FILES / "setup.toml").study == "i24"
    small = make_config("i24-car", n_vehicles=4, cavs=[1], duration=30)
    assert make_config(LATER / "setup.toml") == small


@pytest.mark.parametrize(
    ("path", "gamma"),
    [(FILES / "trip.json", 1.05), (FILES / "guard.json", 0.35), (LATER / "trip-guard.json", 1.05)],
)
def test_a_policy_verifies_and_is_saved_as_it_was(path, gamma, tmp_path):
    assert hinf_pi.verify(path).gamma == pytest.approx(gamma)
    hinf_pi.load(path).save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == path.read_text()


@pytest.mark.parametrize("path", [FILES / "radar-network.npz", LATER / "pilot.npz"])
def test_a_network_drives(path):
    config = make_config("i24", n_vehicles=4, cavs=[1], duration=30)
    (episode,) = rollout(config, build(path, config)[0].policy, [0])
    assert not episode.collision and np.ptp(episode.acceleration[:, 0]) > 0.1


@pytest.mark.parametrize("folder", [FILES, LATER])
def test_a_record_runs_again(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("baselines.report.pictures.draw", lambda comparison: {})
    assert main(["compare", "--rerun", str(folder / "record.json"), "--out", str(tmp_path)]) == 0


def test_a_sweep_job_is_recalled():
    kept = recall(FILES / "sweep-job.json", range(1_000_000, 1_000_002))
    assert kept.rows == json.loads((FILES / "sweep-job.json").read_text())["rows"]
