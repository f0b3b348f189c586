"""A kind of proof that `baselines` has never heard of answers for itself in a comparison."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import hinf_pi
from baselines import compare
from baselines.report.proofs import certificates
from hinf_pi.policy.claim import RideClaim

STORED = Path(__file__).parents[1] / "hinf_pi"
SHORT = {"duration": 10, "dt": 0.5, "episodes": 1, "budget": 40, "progress": False}


class HalfTrue(hinf_pi.Claim):
    statement = "It holds for the first half."

    def covered(self, episode):
        steps = len(episode.reward) - 1
        return np.arange(steps) < steps / 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Roomy(HalfTrue, RideClaim):
    def steady_gaps(self, speed):
        return 300.0, 301.0

    def storage(self, gap, speed, ahead):
        return 1e9


@dataclass
class Hearsay:
    claim: hinf_pi.Claim

    def check(self, model, law, gamma):
        return self.claim

    def caveats(self, model, law, gamma, config):
        return ()


def compared(file, kind, **more):
    claim = kind(7.0, "any road", "anywhere", np.zeros(0), {}, "by hearsay", **more)
    policy = replace(hinf_pi.load(STORED / file), proof=Hearsay(claim))
    comparison = compare(controllers={"mine": policy}, **SHORT)
    (paragraph,) = certificates(comparison)
    assert "mine is certified. It holds for the first half." in paragraph
    assert comparison.episodes.covered_share.tolist() == [0.5]
    return comparison.turns[0]


def test_a_new_proof_about_the_cost_is_reported():
    turn = compared("policy-v1.json", HalfTrue)
    assert turn.claim.gamma == 7 and turn.worst_ride is None


def test_a_new_proof_about_the_ride_is_searched_within_its_own_bounds():
    bounds = {"gaps": (1, 2), "braking": 0.5, "speeding_up": 0.25, "top_speed": 9}
    turn = compared("trip/trip-v1.json", Roomy, **bounds)
    assert turn.claim.ride_gamma == 7 and turn.worst_ride.gain == 0  # the storage pays for all
    for episode in turn.worst_ride.episodes:
        w = np.diff(episode.head_velocity) / episode.config.dt
        assert 300 <= episode.spacing[0, 0] <= 301 and episode.head_velocity.max() <= 9 + 1e-9
        assert -0.5 - 1e-9 <= w.min() <= w.max() <= 0.25 + 1e-9
