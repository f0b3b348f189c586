"""Users' metrics in a comparison, and figures that once misled."""

import html
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from baselines import compare, sweep
from baselines.contest import record, rules, tables
from baselines.report import findings
from mixed_traffic_env import InputError, Trace, rollout
from mixed_traffic_env.episodes.metric_table import METRICS, Metric, register_metric
from mixed_traffic_env.road.controller import BaseController

QUICK = {"controllers": "human,hinf", "episodes": 3, "budget": 0, "duration": 10}


@pytest.fixture(autouse=True)
def _in_scratch_without_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("baselines.report.pictures.draw", lambda comparison: {})
    yield
    for name in METRICS.keys() - METRICS.built_in:
        del METRICS[name]


def slowest(episode):
    """The lowest speed of <any> car {ever}."""
    return episode.velocity.min()


@pytest.mark.parametrize("merge", ["min", "mean", "max"])
def test_a_registered_metric_is_merged_by_its_rule_and_shown_everywhere(merge):
    register_metric("slowest", slowest, unit="m/s", better="higher", merge=merge, decimals=4)
    comparison = compare(out="out", **QUICK)
    by_hand = [slowest(one) for one in rollout(comparison.config, None, comparison.seeds)]
    expected = getattr(np, merge)(by_hand)
    assert pd.read_csv("out/runs.csv").slowest[:3].tolist() == pytest.approx(by_hand)
    assert pd.read_csv("out/summary.csv").slowest[0] == pytest.approx(expected)
    assert ("slowest" in set(comparison.differences.metric)) == (merge == "mean")
    stored = json.loads(Path("out/record.json").read_text())
    assert stored["controllers"][0]["figures"]["slowest"] == pytest.approx(expected)
    assert stored["metrics"]["slowest"]["unit"] == "m/s"
    page = Path("out/report.html").read_text()
    for text in (comparison.text(explained=True), html.unescape(page)):
        for words in ("slowest m/s", f"{expected:.4f}", "the lowest speed of <any> car {ever}"):
            assert words in text
    assert "<any>" not in page


@pytest.mark.parametrize(("better", "winner"), [("higher", "hinf"), ("lower", "human")])
def test_a_registered_metric_is_ranked_in_its_direction(better, winner):
    register_metric("automated", lambda episode: episode.automated, better=better)
    comparison = compare(**QUICK)
    assert findings.ranked(comparison, "automated").index[0] == winner
    defeats = " ".join(findings.defeats(comparison, "hinf"))
    assert ("On automated, human (0.000) beats hinf (1.000)." in defeats) == (winner == "human")


def test_a_metric_that_is_put_straight_into_the_table_keeps_its_rule():
    METRICS["draw"] = Metric(lambda episode, cars: episode.seed % 10, "draw", "", 0, merge="min")
    assert compare(**QUICK).summary.draw.tolist() == [0, 0]


def test_a_metric_may_be_missing_from_some_episodes_or_from_all():
    register_metric("odd", lambda e: e.seed % 2 or None, better="lower")
    register_metric("never", lambda e: None, better="lower")
    comparison = compare(out="out", **QUICK)
    assert comparison.summary.odd.tolist() == [1, 1] and "never" not in comparison.text()


def test_a_sweep_measures_a_metric_as_it_is_registered_now():
    options = {"vary": {"n_vehicles": [2, 3]}, "controllers": "human", "episodes": 1, "duration": 1}
    for factor in (1, 10):
        register_metric("cars", lambda episode, k=factor: k * episode.config.n_vehicles)
        assert sweep(out="out", jobs=1, **options).cars.tolist() == [2 * factor, 3 * factor]


def test_a_rerun_names_the_metric_that_it_cannot_check():
    register_metric("slowest", slowest)
    compare(out="out", **QUICK)
    register_metric("slowest", lambda episode: 0)
    assert not record.read("out").check(compare(**QUICK))[0]
    del METRICS["slowest"]
    same, said = record.read("out").check(compare(**QUICK))
    assert same and "not registered now: slowest" in said


def test_no_metric_can_take_the_name_of_another_column():
    comparison = compare(controllers="human", head=Trace([0, 5], [9, 9]), budget=0)
    names = {*comparison.summary, *comparison.episodes, *comparison.runs, *comparison.columns}
    assert names - METRICS.keys() <= rules.OWN_COLUMNS
    register_metric("gamma", slowest)
    with pytest.raises(InputError, match="'gamma' has the name of a column"):
        compare(**QUICK)


@pytest.mark.parametrize(
    ("head", "expected"), [("extra-urban", 0.0017), (Trace([0, 50], [30, 0]), -0.025)]
)
def test_the_speed_at_the_end_buys_no_electric_saving(head, expected):
    summary = compare(head=head, energy="electric", controllers="human,hinf-trip", budget=0).summary
    assert summary.economy_gain["hinf-trip"] == pytest.approx(expected, abs=5e-4)
    assert (summary.energy_per_km > 0).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("figures", [(-156.0, -131.0), (5.0, -1.0), (5.0, 0.0), (0.0, 5.0)])
def test_figures_at_or_below_zero_have_no_ratio(figures):
    assert math.isnan(tables.saving(*figures))


def test_cars_that_coast_without_fuel_have_no_saving():
    road = {"head": Trace([0, 3], [25, 25]), "n_vehicles": 1, "energy": "suv", "budget": 0}
    summary = compare(controllers={"human": "human", "brakes": lambda _: [-0.4]}, **road).summary
    assert summary.energy["brakes"] == 0 < summary.energy["human"]
    assert math.isnan(summary.economy_gain["brakes"])


class Follows(BaseController):
    """Takes on the speed of the car ahead, or for a part that of the first car."""

    def __init__(self, config, part=0.0):
        super().__init__(config)
        self.part = part

    def acceleration(self, observation, memory):
        _, speed, speed_ahead, v_star = self.surroundings(observation)
        first = observation[:, 1:2] + v_star
        return (1 - self.part) * speed_ahead + self.part * first - speed


def test_the_findings_say_who_read_more_than_a_radar():
    controllers = {"human": "human", "radar": Follows, "told": lambda config: Follows(config, 0.1)}
    road = {"head": Trace([0, 10, 20], [15, 13, 15]), "n_vehicles": 5, "cavs": [1, 4]}
    comparison = compare(controllers=controllers, budget=0, **road)
    assert [turn.reads_others for turn in comparison.turns] == [False, False, True]
    said = " ".join(findings.in_brief(comparison))
    assert "Only told used readings of other cars" in said and "Of the others, " in said


def test_the_findings_on_the_real_car_say_which_proof_applies_and_who_had_help():
    def eager(config):
        return lambda observation: [1.0]

    road = {"n_vehicles": 2, "cavs": [1], "head": Trace([0, 30], [20, 15]), "episodes": 1}
    controllers = {"own": eager, "hinf-trip": "hinf-trip"}
    controllers |= {name: name for name in ("acc-untuned+guard", "spacing-curve-untuned+guard")}
    comparison = compare("i24-car", controllers=controllers, **road)
    said = " ".join(findings.in_brief(comparison))
    assert "actuator lag 0.3 s" in findings.heading(comparison) and comparison.cap == 60
    assert "hinf-trip has a certificate. That does not apply to these episodes" in said
    assert said.count("Whichever controller is guarded") == 1 and "same certificate as acc" in said
    assert "The safety filter acted for own," in said
    covered = comparison.summary.covered_share
    assert covered["hinf-trip"] == 0 and covered["acc-untuned+guard"] > 0.9


def test_the_saving_of_a_car_that_drops_back_is_marked_in_every_table():
    controllers = {"human": "human", "idle": lambda observation: [-0.1]}
    road = {"head": Trace([0, 90], [20, 20]), "budget": 0}
    comparison = compare(controllers=controllers, out="out", **road)
    assert comparison.summary.distance_share["idle"] < 0.6
    marked = f"{comparison.summary.economy_gain['idle']:+.1%} (unranked)"
    assert marked in comparison.text() and comparison.text().count("(unranked)") == 1
    assert marked in Path("out/report.html").read_text()
    assert any("(unranked)" in path.read_text() for path in Path("out").glob("*.tex"))
