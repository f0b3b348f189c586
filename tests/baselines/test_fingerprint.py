"""What the cache takes for the same, and what it never keeps."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from baselines.aims.practice import random_trip
from baselines.cache import cache_path
from baselines.controllers import CONTROLLERS, resolve
from baselines.fingerprint import Opaque, fingerprint
from baselines.pilot.file import default_folder
from mixed_traffic_env import Config, Trace, make_config, register_head


def test_a_folder_that_a_release_cached_is_found():
    folder = default_folder("pilot", make_config("i24-car"), 60.0)
    assert folder.name == "pilot-902cca0dd55d7d36762ea708"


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
    with pytest.raises(Opaque, match="test_fingerprint"):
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
