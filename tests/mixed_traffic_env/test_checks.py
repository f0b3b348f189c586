"""The refusals that all packages share."""

import math
import sys

import numpy as np
import pytest
from gymnasium.error import DependencyNotInstalled

from mixed_traffic_env import InputError, parallel_env
from mixed_traffic_env.support.checks import number, whole_number


def test_both_ends_of_a_range_are_in_it():
    assert [number("x", x, 0, 1.5) for x in (0, np.float32(1.5))] == [0, 1.5]
    assert [whole_number("n", n, 2, 3) for n in (2, np.int8(3))] == [2, 3]
    assert whole_number("n", 10**400, 0) == 10**400


@pytest.mark.parametrize("check", [number, whole_number])
@pytest.mark.parametrize("value", [-1, 6, 10**400, True, math.nan, "1", None])
def test_what_is_no_number_in_range_is_refused(check, value):
    with pytest.raises(InputError, match=r"^x=.*number from 0 to 5$"):
        check("x", value, 0, 5)


def test_a_missing_extra_is_also_gymnasiums_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(DependencyNotInstalled, match=r"parallel_env needs .*\.\[multi\]"):
        parallel_env()
