"""What the cache takes for the same, and what it never keeps."""

import functools
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from baselines.aims.practice import random_trip
from baselines.aims.ride import practice_road
from baselines.cache import Opaque, cache_path, fingerprint
from baselines.controllers import CONTROLLERS, build, resolve
from baselines.controllers.pilots import SHIPPED
from baselines.pilot.file import TrainedPilot
from baselines.pilot.training import default_folder
from mixed_traffic_env import Config, Trace, make_config, register_driver, register_head

CAR = make_config("i24-car", n_vehicles=4, cavs=[1])


@pytest.fixture
def cache_a_pilot(tmp_path, monkeypatch):
    """Puts a finished pilot of seed 7 in the cache, under a name that no release would guess."""
    monkeypatch.setenv("MIXED_TRAFFIC_CACHE", str(tmp_path))
    pilot = TrainedPilot.load(Path(__file__).parent / "fixtures" / "pilot-v1.npz")

    def put(config, code=""):
        fields = {"road": practice_road(config).to_dict(), "code": code, "max_gap": 60.0}
        fields |= {"seed": 7, "finished": True, "connected": False}
        pilot.model_copy(update=fields).save(tmp_path / "pilot-0123abc" / "seed7.npz")
        return tmp_path / "pilot-0123abc"

    return put


def seeds_of(*arguments, **options):
    return [entry.training_seed for entry in build(*arguments, **options)]


def test_the_very_folder_that_a_release_cached_is_found(tmp_path, monkeypatch):
    monkeypatch.setenv("MIXED_TRAFFIC_CACHE", str(tmp_path))
    released = shutil.copytree(SHIPPED / "pilot-60", tmp_path / "pilot-902cca0dd55d7d36762ea708")
    assert default_folder("pilot", make_config("i24-car"), 60.0) == released


def test_a_cached_pilot_is_found_for_its_road_and_cap_alone(cache_a_pilot):
    before = fingerprint(resolve("pilot", CAR, False))
    cache_a_pilot(CAR)
    assert seeds_of("pilot", CAR) == [7]
    assert fingerprint(resolve("pilot", CAR, False)) != before  # so that a sweep runs it again
    assert 7 not in seeds_of("pilot", CAR, max_gap=40) + seeds_of("pilot-connected", CAR)
    assert 7 not in seeds_of("pilot", CAR.replace(energy="electric"))


@pytest.mark.filterwarnings("ignore:pilot is not cached")
def test_what_a_release_cached_for_a_users_driver_is_named_and_never_used_unasked(cache_a_pilot):
    register_driver("mine", lambda s, v, ahead, k=0.5: k * (s - 2 - 1.5 * v) + ahead - v)
    road = CAR.replace(driver="mine", driver_params={})
    folder = cache_a_pilot(road, code="a digest")
    with pytest.warns(UserWarning, match=r"pilot-0123abc is not used, .* own driver .* give that"):
        assert 7 not in seeds_of("pilot", road)
    assert seeds_of(folder, road) == [7]


def test_a_run_on_a_users_driver_does_not_answer_for_a_later_built_in_of_that_name(cache_a_pilot):
    cache_a_pilot(CAR, code="a digest")
    assert 7 not in seeds_of("pilot", CAR)


def test_a_fingerprint_is_the_same_in_another_process(monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "1")
    things = "set('abcdef'), Config(head='brake'), {'a': max}"
    code = f"from baselines.cache import Config, fingerprint; print(fingerprint({things}))"
    theirs = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert theirs.strip() == fingerprint(*eval(things))


def test_each_of_our_controllers_has_a_fingerprint_of_its_own():
    makers = [resolve(name, Config(), False) for name in ("human", "hinf", "acc", "lqr", "ppo")]
    assert len(set(map(fingerprint, makers))) == len(makers)


def test_content_counts_and_identity_does_not():
    def things(number):
        tunable = replace(CONTROLLERS["acc"], generations=number)
        head = Trace([0, 1], [1, number])
        return np.array([number]), functools.partial(max, number), tunable, Config(head=head)

    for one, same, other in zip(things(2), things(2), things(3), strict=True):
        assert fingerprint(one) == fingerprint(same) != fingerprint(other)


class Mine(dict):
    def method(self):
        return 1


@functools.wraps(random_trip)
def named_like_ours(rng, speed):
    return random_trip(rng, speed + 1)


@pytest.mark.parametrize(
    "own", [lambda: 1, Mine, Mine(), Mine().method, named_like_ours, functools.cache(Mine.method)]
)
def test_a_users_code_has_no_fingerprint_however_deep_it_lies(own):
    with pytest.raises(Opaque, match="test_cache"):
        fingerprint({"make": [functools.partial(max, own)]})


def test_the_cache_never_answers_for_a_users_head():
    register_head("my-own", lambda rng, speed: Trace([0, 1], [speed, speed]))
    with pytest.warns(UserWarning, match="acc is not cached"):
        assert len({cache_path("acc", Config(head="my-own")) for _ in range(2)}) == 2


def test_a_cache_that_cannot_be_written_gives_way_to_a_temporary_one(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MIXED_TRAFFIC_CACHE", str(tmp_path / "file" / "cache"))
    path = cache_path("acc", Config())
    path.write_text("kept")
    assert cache_path("acc", Config()).read_text() == "kept"
