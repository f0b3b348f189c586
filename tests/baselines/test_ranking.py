"""Who is ranked, and on what saving, from runs that are written by hand."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from baselines.contest import rules, tables
from baselines.contest.entries import entries_of
from baselines.contest.evaluation import Turn
from baselines.controllers import Contestant
from mixed_traffic_env import InputError, make_config, rollout

RUN = {"energy": 60.0, "energy_per_km": 60.0, "fuel_ml": 60.0, "distance_m": 1000.0}
RUN |= {"collision": False, "certified": False, "within_cap": True}


@pytest.mark.parametrize(
    ("gaps", "kept"),
    [
        ([50, 60.04, 50, 50], True),
        ([50, 60.06, 50, 50], False),  # it came back, but it had left
        ([50, 50, 50, 61], False),
        ([90, 70, 59, 59], True),  # it closes up from its start
        ([90, 59, 61, 59], False),
        ([90, 80, 70, 61], False),  # it never arrives
    ],
)
def test_each_cav_must_keep_the_cap_at_every_step(gaps, kept):
    (episode,) = rollout(make_config(cavs=[1, 3], duration=0.3), None, [0])
    humans = replace(episode, spacing=np.column_stack([[20] * 4, [500] * 4, gaps]))
    assert rules.keeps_cap(replace(humans, automated=True), 60) == kept
    assert rules.keeps_cap(humans, 60)


@pytest.mark.parametrize(
    ("setup", "terms", "cap"),
    [
        ("paper", {}, None),
        ("i24", {}, 120),
        ("i24-car", {}, 60),
        ("i24-car", {"max_gap": 40}, 40),
        ("i24", {"simulator": "sumo-two-lanes"}, None),
    ],
)
def test_a_trip_has_its_roads_cap_unless_another_is_given(setup, terms, cap):
    assert rules.cap_of(make_config(setup), rules.terms_of(**terms)) == cap


def turn(label, *changes, gains=()):
    """One run for each of `changes`."""
    contestant = Contestant(label, SimpleNamespace(is_human=label == "human"))
    worst = [SimpleNamespace(gain=gain, motions=1, collisions=0) for gain in gains]
    return Turn(label, [contestant], [RUN | change for change in changes], worst, None, None, 0.0)


def test_one_bad_run_costs_the_rank_and_a_crash_the_saving_too():
    thrifty = {"energy_per_km": 40.0}
    turns = [
        turn("human", {}, {}),
        turn("fair", thrifty, thrifty),
        turn("loose", thrifty, thrifty | {"within_cap": False}),
        turn("crashes", thrifty, thrifty | {"collision": True}),
    ]
    summary = tables.summary_table(turns, trip=True)
    assert summary.ranked.tolist() == [True, True, False, False]
    assert summary.economy_gain.tolist() == pytest.approx([0, 0.5, 0.5, math.nan], nan_ok=True)


def test_fuel_is_saved_only_over_nearly_the_whole_distance():
    ends = {"near": 981.0, "short": 979.0}
    others = [turn(name, {"energy": 45.0, "distance_m": end}) for name, end in ends.items()]
    summary = tables.summary_table([turn("human", {}), *others], trip=False)
    assert summary.ranked.tolist() == [True, True, False]
    assert summary.fuel_saving.tolist() == pytest.approx([0, 0.25, math.nan], nan_ok=True)
    assert "fuel_ml,fuel_saving" in ",".join(summary.columns)


def test_one_seed_that_diverges_does_not_own_the_worst_gain():
    row = tables.summary_table([turn("ppo", {}, gains=[0.3, 90, 0.4])], trip=False).loc["ppo"]
    assert (row.worst_gain_min, row.worst_gain, row.worst_gain_max) == (0.3, 0.4, 90)


@pytest.mark.parametrize(
    ("setup", "names"), [("paper", "human,hinf-trip"), ("i24", "hinf-trip"), ("i24", "human,lqr")]
)
def test_a_gap_curve_needs_a_trip_and_humans_and_a_controller_for_a_cap(setup, names):
    terms = rules.terms_of(gap_curve=[40, 80])
    rules.check_terms(make_config("i24"), entries_of("human,hinf-trip"), terms)
    with pytest.raises(InputError, match="gap_curve has no effect"):
        rules.check_terms(make_config(setup), entries_of(names), terms)


@pytest.mark.parametrize("gamma", [True, "0.3", 0, math.inf, math.nan])
def test_a_guards_gamma_is_a_finite_number_above_zero(gamma):
    with pytest.raises(InputError, match="give a number above 0"):
        rules.terms_of(guard_gamma=gamma)
