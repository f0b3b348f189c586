"""The search against the trip design's claim comes near its bounds, and finds a broken law out."""

from dataclasses import replace

import pytest

import hinf_pi
from baselines import compare
from baselines.adversary.ride import worst_ride
from hinf_pi.trip.law import TripLaw
from mixed_traffic_env import InputError, Trace, make_config

CONFIG = make_config("i24")
POLICY = hinf_pi.learn(CONFIG, trip=True).policy


def test_the_search_reaches_the_certified_bounds_but_does_not_pass_them():
    worst, claim = worst_ride(CONFIG, POLICY), POLICY.claim
    assert 1.02 < worst.gain <= claim.gamma + 1e-3
    assert claim.gaps[0] <= worst.gaps[0] < 4.1 and 119.5 < worst.gaps[1] <= claim.gaps[1]
    assert all(claim.covered(episode, strict=True).all() for episode in worst.episodes)


def test_the_search_finds_out_a_law_that_overspends():
    class Forged(hinf_pi.Policy):
        claim = POLICY.claim

    forged = Forged(POLICY.model, TripLaw(**dict(POLICY.law) | {"gamma": 2}), 1.05, None)
    assert worst_ride(CONFIG, replace(forged), 64).gain > 1.2


def test_a_policy_with_no_such_claim_is_refused():
    with pytest.raises(InputError, match="trip=True"):
        worst_ride(make_config(), hinf_pi.learn(make_config()).policy)


def test_compare_runs_the_search():
    comparison = compare(head=Trace([0, 20], [10, 14]), dt=0.5, controllers="hinf-trip", budget=40)
    assert comparison.turns[0].worst_ride.motions == 40
