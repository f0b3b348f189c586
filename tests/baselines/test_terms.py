"""Guards, trips under a cap on the gap, energy models and SUMO, as `compare` offers them."""

import html
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from baselines import compare
from baselines.aims import ride, saving
from baselines.cli import main
from baselines.contest.record import Request
from baselines.controllers import CONTROLLERS, Contestant, build
from baselines.controllers.acc import Acc
from baselines.report import findings
from mixed_traffic_env import InputError, Trace, make_config, rollout

ON_I24 = "human hinf-trip spacing-curve acc follower-stopper pi-saturation ppo-radar"
ON_THE_CAR = "human pilot pilot-connected acc acc-connected hinf-trip"
DRIVE = Trace([0, 20, 35, 45, 60, 80, 95, 110, 150], [12, 12, 3, 3, 14, 14, 4, 12, 12], "drive")


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MIXED_TRAFFIC_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("baselines.report.pictures.draw", lambda comparison: {})


@pytest.fixture
def slack(monkeypatch):
    """A law that needs no tuning, and whose gap grows with the cap."""

    def enter(name, config, progress, max_gap=120.0):
        law = Acc(config, gap_gain=0.02, speed_gain=0.2, headway=max_gap / 30, reach=max_gap / 120)
        return [Contestant(name, law, settings={"max_gap": max_gap})]

    monkeypatch.setitem(CONTROLLERS, "slack", enter)


@pytest.mark.parametrize(
    ("road", "names", "episodes", "budget"),
    [
        ({}, "human lqr hinf ppo ppo+guard", 32, 160),
        ({"reaction_delay": 0.3}, "human lqr hinf ppo hinf-sampled", 32, 160),
        ({"head": DRIVE}, "human lqr hinf ppo hinf-trip spacing-curve", 1, 160),
        ({"setup": "deep-lcc"}, "human lqr hinf ppo mpc deep-lcc", 32, 160),
        ({"setup": "i24"}, ON_I24, 3, 0),
        ({"setup": "i24-car"}, ON_THE_CAR, 3, 0),
        ({"setup": "i24-car", "driver_params": {"T": 1.01}}, ON_THE_CAR, 3, 0),
        ({"setup": "i24-car", "cav_start": "desired", "guard_kind": "linear"}, ON_THE_CAR, 3, 0),
        ({"setup": "i24", "cav_start": "human", "guard_kind": "trip"}, ON_I24, 3, 0),
        ({"setup": "i24-measured"}, ON_THE_CAR.removesuffix(" hinf-trip"), 3, 0),
    ],
)
def test_the_defaults_suit_the_road(road, names, episodes, budget):
    request = Request.of(make_config(**road))
    assert [entry.spec for entry in request.entries] == names.split()
    assert (len(request.seeds), request.budget) == (episodes, budget)
    assert Request.of(make_config(**road), budget=160).budget == 160


def test_the_study_alone_chooses_the_aim_of_tuning():
    acc = CONTROLLERS["acc"]
    assert acc.aim(make_config("i24-car", cav_start="desired")) is ride
    assert acc.aim(make_config("i24", cav_start="human")) is saving
    with pytest.raises(InputError, match=r"study='i24car' is no study.*i24-car"):
        make_config(study="i24car")


def test_a_guard_keeps_its_gamma_and_its_option_is_recorded(no_pictures, capsys, monkeypatch):
    flags = ["--controllers=lqr-untuned,lqr-untuned+guard", "--episodes=3", "--budget=40"]
    monkeypatch.setattr("baselines.controllers.guarded.FRONT_RATIOS", (1.25,))
    assert main(["compare", *flags, "--guard-gamma=0.3"]) == 0
    bare, guarded = pd.read_csv("results/summary.csv").itertuples()
    assert guarded.worst_gain <= guarded.gamma == pytest.approx(0.3)
    assert bare.worst_gain > 0.4 and np.isnan(bare.guard_share)
    assert 0 < guarded.guard_share < 1 and guarded.certified_runs > 0
    said = " ".join(capsys.readouterr().out.split())
    assert f"The guard changed the command {guarded.guard_share:.1%} of the time" in said
    assert f"worst-case gain goes from {bare.worst_gain:.4f} to {guarded.worst_gain:.4f}" in said
    assert json.loads(Path("results/record.json").read_text())["options"]["guard_gamma"] == 0.3
    assert main(["compare", "--rerun", "results"]) == 0
    assert main(["compare", "--rerun", "results", "--guard-gamma=0.4"]) == 1


def test_the_guards_share_is_that_of_the_steps_in_which_it_changed_the_command(monkeypatch):
    monkeypatch.setattr("baselines.episodes.NUMBERS_TO_A_BATCH", 25_000)  # 2 to a batch
    options = {"episodes": 3, "budget": 0, "guard_gamma": 0.3, "ideal": True}
    comparison = compare(controllers="lqr-untuned+guard", **options)
    inner = build("lqr-untuned", comparison.config)[0].policy
    guard = comparison.turns[0].contestants[0].policy
    for seed, share in zip(comparison.seeds, comparison.episodes.guard_share, strict=True):
        (episode,) = rollout(comparison.config, guard, [seed])
        seen = np.column_stack([episode.state, episode.disturbance, episode.equilibrium_speed])
        changed = abs(inner.predict(seen[:-1])[0] * 5 - episode.acceleration[1:, :1])
        assert share == pytest.approx(np.mean(changed > 1e-6), abs=0.01)
    assert comparison.episodes.guard_share.nunique() == 3


def test_a_gap_past_the_cap_wins_nothing_and_is_named(slack):
    def loose(config):
        return build("slack", config, max_gap=200)[0].policy

    names = {"human": "human", "slack": "slack", "loose": loose}
    comparison = compare(head=DRIVE, controllers=names, budget=0, max_gap=70)
    summary, said = comparison.summary, " ".join(findings.in_brief(comparison))
    assert comparison.turns[1].contestants[0].settings == {"max_gap": 70}
    assert summary.max_cav_gap_m["slack"] < 70 < summary.max_cav_gap_m["loose"]
    assert summary.economy_gain["loose"] > summary.economy_gain[["human", "slack"]].max()
    assert "Least fuel per km" in said and "Least fuel per km: loose" not in said
    assert f"past the cap of 70 m, so its saving of {summary.economy_gain['loose']:+.1%}" in said
    metres_a_unit = summary.distance_m / summary.energy
    assert summary.economy_gain.tolist() == pytest.approx(metres_a_unit / metres_a_unit.iloc[0] - 1)


def test_a_car_that_starts_beyond_the_cap_may_close_up(slack):
    summary = compare(head=DRIVE, controllers="slack", budget=0, max_gap=40).summary
    assert summary.max_cav_gap_m.item() > 40 and summary.within_cap.item()


def test_the_gap_curve_is_each_caps_own_comparison_and_is_drawn(slack, capsys):
    options = {"head": DRIVE, "controllers": "human,slack", "budget": 0, "energy": "electric"}
    curve = compare(gap_curve=[120, 60], out="out", **options).gap_curve
    alone = [compare(max_gap=cap, **options).summary.economy_gain["slack"] for cap in (60, 120)]
    assert (curve.max_gap.tolist(), curve.economy_gain.tolist()) == ([60, 120], alone)
    page = html.unescape(Path("out/report.html").read_text())
    for words in ("Least energy per km<b>", "Wh/km", "with humans and with CAVs", "largest gap"):
        assert words in page
    assert "fuel" not in page.split("<h2>The record")[0].replace("fuel or electricity", "")
    assert main(["compare", "--rerun", "out"]) == 0
    assert "gap_curve" in Path("results/record.json").read_text()


def test_build_refuses_a_term_without_effect():
    with pytest.raises(InputError, match="max_gap has no effect on 'lqr'"):
        build("lqr", make_config(head=DRIVE), max_gap=60)
    with pytest.raises(InputError, match="guard_gamma has no effect"):
        build("lqr", make_config(), guard_gamma=0.4)


def test_the_trip_design_covers_a_drive_and_hinf_points_to_it():
    comparison = compare(head=DRIVE, controllers="human,hinf,hinf-trip", budget=0)
    summary, said = comparison.summary, " ".join(findings.in_brief(comparison))
    assert summary.covered_share["hinf"] == 0 and summary.covered_share["hinf-trip"] > 0.95
    assert np.isnan(summary.gamma["hinf-trip"]) and summary.ride_gamma["hinf-trip"] > 0
    assert "For whole trips use hinf-trip" in said and "of the time in 1 episode" in said
    assert "hinf-trip" in set(comparison.differences.reference)


def test_sumo_runs_the_same_controllers_and_scores_them_too(slack, no_pictures):
    pytest.importorskip("libsumo")
    road = {"setup": "i24", "n_vehicles": 4, "cavs": [1], "head": DRIVE, "driver_noise": 0}
    ours = compare(controllers="human,slack", **road).summary
    theirs = compare(controllers="human,slack", simulator="sumo", out="out", **road).summary
    assert theirs.energy_per_km.tolist() == pytest.approx(ours.energy_per_km, rel=0.03)
    assert theirs.energy_per_km.tolist() != ours.energy_per_km.tolist()
    assert theirs.sumo_economy_gain["slack"] > 0 and "sumo_economy_gain" not in ours
    assert main(["compare", "--rerun", "out"]) == 0
    with pytest.raises(InputError, match="radar"), pytest.warns(UserWarning):
        compare(controllers="lqr-untuned", simulator="sumo-two-lanes", **road)


def test_a_connected_pilot_is_marked_even_where_calm_traffic_hides_what_it_hears():
    names = "human,pilot,pilot-connected"
    road = {"n_vehicles": 30, "cavs": [1, 26], "head": DRIVE, "duration": 3}
    result = compare("i24-measured", controllers=names, episodes=1, progress=False, **road)
    assert [turn.reads_others for turn in result.turns] == [False, False, True]
