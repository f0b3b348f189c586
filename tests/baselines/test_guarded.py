"""`NAME+guard`, `thrifty` and the front."""

import numpy as np
import pytest

import hinf_pi
from baselines.adversary.search import search
from baselines.controllers import Contestant, Unsuited, build, guarded
from baselines.controllers.guarded_thrifty import THRIFTY
from mixed_traffic_env import InputError, make_config, rollout

CONFIG = make_config(safety_filter=True)
SEEDS = range(100, 116)


def cost(policy):
    return -np.mean([episode.reward.sum() for episode in rollout(CONFIG, policy, SEEDS)])


class FullThrottle:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.ones((len(observation), 1)), None


def test_the_search_comes_near_gamma_and_never_passes_it():
    config = make_config(ideal=True)
    safe = hinf_pi.guard(FullThrottle(), config)
    gains = search(
        config, safe, 40, lambda episode: safe.claim.coverage(episode) == 1
    ).covered_gains
    assert len(gains) > 30
    assert 0.99 * safe.gamma < gains.max() <= safe.gamma


def test_the_front_falls_to_the_unguarded_cost():
    plain = build("ppo", CONFIG)[:2]
    entered = guarded.guarded(plain, CONFIG)
    assert [(one.label, one.training_seed) for one in entered] == [
        ("ppo+guard", 0),
        ("ppo+guard", 1),
    ]
    gammas, costs = guarded.front(entered, CONFIG, SEEDS).T
    assert np.all(np.diff(gammas) > 0) and np.all(np.diff(costs) < 0)
    own = np.mean([cost(one.policy) for one in entered])
    assert np.interp(entered[0].gamma, gammas, costs) == pytest.approx(own)
    assert costs[-1] == pytest.approx(np.mean([cost(one.policy) for one in plain]), rel=0.01)
    assert guarded.front(plain, CONFIG, SEEDS).shape == (0, 2)


def test_planning_with_the_budget_beats_being_held_to_it():
    (thrifty,) = THRIFTY.untuned("thrifty", CONFIG, False)
    (ppo,) = guarded.guarded(build("ppo", CONFIG)[:1], CONFIG, thrifty.policy.gamma)
    (looser,) = guarded.guarded([thrifty], CONFIG, 0.35)
    assert looser.gamma == 0.35
    assert cost(looser.policy) < cost(thrifty.policy) < 0.85 * cost(ppo.policy)


def test_thrifty_scores_a_generation_as_it_scores_each_candidate():
    start = {name: span.start for name, span in THRIFTY.space.items()}
    columns = {name: np.array([[2 * value], [value]]) for name, value in start.items()}
    _, second = rollout(CONFIG, THRIFTY.make(CONFIG, **columns), [0, 0])
    (alone,) = rollout(CONFIG, THRIFTY.make(CONFIG, **start), [0])
    assert second.reward.sum() == pytest.approx(alone.reward.sum())


def test_where_a_guard_does_not_apply():
    assert guarded.applies(CONFIG) and guarded.applies(CONFIG.replace(random_drivers=True))
    assert not guarded.applies(CONFIG.replace(head="extra-urban"))
    with pytest.raises(Unsuited, match="at most 40"):
        guarded.check(make_config(n_vehicles=100))
    with pytest.raises(InputError, match="not above"):
        guarded.check(CONFIG, 0.1)
    with pytest.raises(InputError, match="needs a controller"):
        guarded.guarded([Contestant("human", None)], CONFIG)
