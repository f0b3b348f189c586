"""Configurations, set-up files and the command-line options that build them."""

import argparse
import json
import pickle
import pydoc
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from mixed_traffic_env import Config, InputError, Trace, make_config, rollout, save_setup
from mixed_traffic_env.command_line import (
    add_road_arguments,
    config_from_arguments,
    run_command,
)
from mixed_traffic_env.road.setups import SETUPS
from mixed_traffic_env.support.files import write_whole


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"n_vehicles": 0}, "n_vehicles=0"),
        ({"n_vehicles": 10**9}, "10000"),
        ({"n_vehicles": 2.5}, "n_vehicles=2.5"),
        ({"n_vehicle": 3}, "did you mean 'n_vehicles'"),
        ({"cavs": [0]}, "from 1 to"),
        ({"cavs": [4]}, "n_vehicles=3"),
        ({"cavs": [1, 1]}, "once"),
        ({"cavs": 1}, "a list"),
        ({"dt": float("nan")}, "dt=nan"),
        ({"dt": -1}, "dt=-1"),
        ({"dt": 0.001, "duration": 1e6}, "over the limit"),
        ({"head": "break"}, "did you mean 'brake'"),
        ({"head": 3}, "head=3"),
        ({"head": "sine", "head_options": {"perod": 3}}, "did you mean 'period'"),
        ({"head": "sine", "head_options": {"period": 0}}, "period=0"),
        ({"head": "sine", "speed": 3}, "reverse"),
        ({"speed": 31}, "top speed"),
        ({"driver": "gipps"}, "ovm, idm"),
        ({"driver_params": {"alpha": [1, 2]}}, "2 values"),
        ({"driver_params": {"alfa": 1}}, "'alpha'"),
        ({"driver_params": {"s_go": 4}}, "above s_st"),
        ({"driver_ranges": {"alpha": [1, 0.5]}}, "lower end first"),
        ({"driver_ranges": {"alpha": [[1, 2], [1, 2]]}}, "2 values"),
        ({"reaction_delay": 0.25}, "multiple of dt"),
        ({"ring_length": 300}, "for rings"),
        ({"road": "ring", "ring_length": 50}, "lengthen"),
        ({"road": "ring", "ring_length": 5000}, "shorten"),
        ({"road": "ring", "disturbed": 1}, "human"),
        ({"setup": "deeplcc"}, "did you mean 'deep-lcc'"),
    ],
)
def test_bad_fields_name_the_cause(fields, words):
    with pytest.raises(InputError, match=words) as error:
        make_config(**fields)
    assert "\n" not in str(error.value)


def test_a_setup_of_the_other_road_names_its_env():
    with pytest.raises(InputError, match="use MixedRing-v0"):
        gym.make("MixedPlatoon-v0", setup="flow-ring")


def test_too_many_envs_are_refused():
    with pytest.raises(InputError, match="over the limit"):
        gym.make_vec("MixedPlatoon-v0", 10**8)
    with pytest.raises(InputError, match="fewer seeds"):
        rollout(make_config(duration=1e5), None, range(100))


@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.parametrize("changes", [{}, {"head": Trace([0, 1], [3, 4])}])
def test_round_trips(setup, changes, tmp_path):
    config = make_config(setup, **changes)
    assert Config.from_dict(json.loads(json.dumps(config.to_dict()))) == config
    save_setup(config, tmp_path / "mine.toml", comment="two\nlines")
    assert make_config(tmp_path / "mine.toml") == config != config.replace(theta_u=3)


def test_a_version_1_file_opens():
    config = make_config(Path(__file__).parent / "fixtures" / "setup-v1.toml")
    assert (config.n_vehicles, config.cavs, config.cav_gap) == (4, (1, 3), (8, 1.5))
    assert config.parameters["alpha"].tolist() == [0.5, 0.6, 0.7, 0.8]
    assert config.driver_ranges == {"beta": (0.8, 1.0)}
    assert config.head == Trace([0, 5], [10, 12])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_builds_on_a_setup_and_finds_its_trace_beside_it(encoding, tmp_path):
    (tmp_path / "trip.csv").write_text("time_s,speed\n0,36\n1,72\n")
    text = 'setup = "paper-15"\r\nhead = "trip.csv"\r\nhead_options.speed_unit = "km/h"\r\n'
    (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
    config = make_config(str(tmp_path / "mine.toml"), dt=0.2)
    assert (config.n_vehicles, config.dt) == (15, 0.2)
    assert config.head.speed == pytest.approx([10, 20])
    assert make_config(tmp_path / "mine.toml", head="sine").head_options == {}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format_version = 2", "upgrade"),
        ('format_version = "1"', "quotes"),
        ("dt = 0,1", "line 1"),
        ("", "nothing"),
        ('head = ""', "head is empty"),
        ('head = [" "]', "head is empty"),
        ('head = "."', "is a folder"),
        ("head = []", "empty list"),
    ],
)
def test_bad_files(text, words, tmp_path):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        make_config(tmp_path / "bad.toml")


def parser():
    result = argparse.ArgumentParser(prog="tool")
    add_road_arguments(result)
    result.set_defaults(run=config_from_arguments)
    return result


def test_options_lie_over_the_setup():
    words = "--setup deep-lcc --cavs 2,5 --set ideal=true --set driver_params.v_max=33"
    words += " --set cav_gap=5,1.5 --set equilibrium=follow"
    config = config_from_arguments(parser().parse_args(words.split()))
    assert (config.cavs, config.ideal, config.cav_gap) == ((2, 5), True, (5, 1.5))
    assert config.follows_head
    assert (config.parameters["v_max"][0], config.parameters["s_go"][0]) == (33, 38)


@pytest.mark.parametrize("words", ["--cavs one", "--set dt", "--speed-unit mph", "--vehicles 0"])
def test_a_command_prints_one_line_and_fails(words, capsys):
    assert run_command(parser(), words.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("tool: error: ")


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    write_whole(tmp_path / "kept", "old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(InputError, match="No space"):
        write_whole(tmp_path / "kept", "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_every_field_is_documented():
    page = pydoc.plaintext.document(Config)
    assert [name for name, field in Config.model_fields.items() if not field.description] == []
    assert [name for name in Config.model_fields if f" {name}: " not in page] == []
    assert "model_dump" not in page and page.count("\n") < 240  # pydantic would add 500


def test_a_config_cannot_be_changed_in_place():
    config = pickle.loads(pickle.dumps(make_config(driver_params={"alpha": 0.5})))
    with pytest.raises(InputError, match="replace"):
        config.dt = 0.2
    with pytest.raises(InputError, match="replace"):
        config.driver_params["alpha"] = 0.7
    assert config.replace(driver_params=config.driver_params | {"beta": 1}) != config


def test_numpy_numbers_are_numbers():
    config = make_config(n_vehicles=np.int64(4), head="sine", head_options={"period": np.int64(10)})
    assert json.loads(json.dumps(config.to_dict()))["head_options"] == {"period": 10}


def test_a_set_of_recordings_is_stored_and_gives_each_episode_its_own_stretch(tmp_path):
    (tmp_path / "slow.csv").write_text("time_s,speed\n0,18\n100,36\n")
    (tmp_path / "fast.csv").write_text("time_s,speed\n0,72\n100,90\n")
    text = 'head = ["slow.csv", "fast.csv"]\nhead_options.speed_unit = "km/h"\nduration = 10'
    (tmp_path / "mine.toml").write_text(text)
    config = make_config(tmp_path / "mine.toml")
    save_setup(config, tmp_path / "saved.toml")
    assert make_config(tmp_path / "saved.toml") == config
    first = gym.make_vec("MixedPlatoon-v0", 40, setup=config).reset(seed=0)[1]["head_velocity"]
    slow, fast = (first >= 5) & (first <= 9.5), (first >= 20) & (first <= 24.5)
    assert slow.any() and fast.any() and (slow | fast).all() and len(set(first)) == 40
    with pytest.raises(InputError, match="longer than the recording"):
        config.replace(duration=200)


def test_a_function_can_be_named_on_the_command_line():
    words = ["--set", "reward=numpy:zeros_like", "--energy", "akcelik"]
    assert config_from_arguments(parser().parse_args(words)).reward is np.zeros_like
    with pytest.raises(InputError, match="has no 'nothing'"):
        config_from_arguments(parser().parse_args(["--set", "reward=numpy:nothing"]))
