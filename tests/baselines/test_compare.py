import io
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import hinf_pi
from baselines import compare, episodes
from baselines.cli import main
from baselines.contest.formats import bound
from baselines.controllers import Contestant, build
from baselines.rl.training import default_folder
from mixed_traffic_env import InputError, make_config

TRIP = Path(__file__).parents[3] / "shared" / "traces" / "fastsim_tsdc_trip_42648.csv"
QUICK = {"episodes": 3, "budget": 0}


@pytest.fixture(autouse=True)
def _in_scratch_without_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MIXED_TRAFFIC_CACHE", str(tmp_path / "cache"))
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)  # nothing here may train
    monkeypatch.setattr("baselines.report.pictures.draw", lambda comparison: {})


class Constant:
    def __init__(self, action=0.0, error=None):
        self.action, self.error = action, error

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        if self.error:
            raise self.error
        return np.full((len(observation), 1), self.action), None


def test_the_default_command_runs_five_controllers_without_torch():
    code = "import sys; from baselines.cli import main; from baselines.report import pictures; "
    code += "pictures.draw = lambda comparison: {}; "
    code += "flags = ['--budget=0', '--episodes=4', '--set=duration=10']; "
    code += "sys.exit(main(['compare', *flags]) or 'torch' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    table = pd.read_csv("results/episodes.csv")
    assert {"scenario", "return", "attenuation", "fuel_ml", "min_gap_m", "collision"} < set(table)
    assert list(zip(table.controller, table.seed, strict=True)) == [
        (name, 1_000_000 + k)
        for name in ("human", "lqr", "hinf", "ppo", "ppo+guard")
        for k in range(4)
    ]
    runs = pd.read_csv("results/runs.csv").query("controller == 'ppo'")
    assert runs.training_seed.nunique() >= 5
    means = runs.groupby("seed")["return"].mean().to_numpy()
    assert table.query("controller == 'ppo'")["return"].to_numpy() == pytest.approx(means)
    assert bound(hinf_pi.load("results/hinf.json").gamma) in done.stdout
    assert Path("results/report.html").exists()
    assert max(map(len, done.stdout.splitlines())) <= 100


def test_ppo_beats_the_initial_controller_on_held_out_seeds():
    comparison = compare(controllers="initial,ppo", budget=0)
    assert comparison.differences.query("metric == 'return'").low.item() > 0
    returns = comparison.runs.query("controller == 'ppo'").groupby("training_seed")["return"]
    assert returns.mean().min() > comparison.summary["return"]["initial"]


@pytest.mark.skipif(not TRIP.exists(), reason="the recordings are not here")
def test_hinf_saves_fuel_on_a_real_trip_without_a_collision():
    comparison = compare(head=TRIP, controllers="human,hinf,ppo", budget=0)
    assert comparison.seeds == [1_000_000]
    assert comparison.summary.collisions.sum() == 0
    assert comparison.summary.fuel_saving["hinf"] > 0
    assert comparison.summary.certified_runs["hinf"] == 0


def test_each_row_is_the_episode_that_the_env_gives_for_its_seed():
    env = gym.make("MixedPlatoon-v0", driver_noise=0.1, duration=10, safety_filter=True)
    policy = build("initial", env.unwrapped.config)[0].policy
    table = compare(env, controllers=[policy], **QUICK).episodes
    for seed, expected in zip(table.seed, table["return"], strict=True):
        (observation, _), total, over = env.reset(seed=seed), 0.0, False
        while not over:
            observation, reward, ended, cut, _ = env.step(policy.predict(observation)[0])
            total, over = total + reward, ended or cut
        assert total == pytest.approx(expected, rel=1e-6)


def test_small_batches_give_the_same_rows(monkeypatch):
    whole = compare(controllers="human,initial", **QUICK).episodes
    monkeypatch.setattr(episodes, "NUMBERS_TO_A_BATCH", 25_000)
    pd.testing.assert_frame_equal(compare(controllers="human,initial", **QUICK).episodes, whole)


def test_blocks_of_seeds_do_not_overlap():
    first, second = (compare(controllers="human", seed=k, **QUICK).seeds for k in (0, 1))
    assert first + second == list(range(1_000_000, 1_000_006))


def test_the_filter_is_on_unless_switched_off_and_a_crash_wins_no_prize_for_fuel():
    options = {"controllers": {"human": "human", "rash": Constant(0.1)}, **QUICK}
    filtered = compare(make_config(safety_filter=False), **options).summary
    assert filtered.collisions.sum() == filtered.filter_share["human"] == 0
    assert filtered.filter_share["rash"] > 0.5
    bare = compare(safety_filter=False, out="out", **options).summary
    assert bare.collisions["rash"] == 3
    assert bare.fuel_ml["rash"] < bare.fuel_ml["human"]
    assert np.isnan(bare.fuel_saving["rash"])
    assert "Least fuel<b>human</b>" in Path("out/report.html").read_text()


def test_dropping_back_wins_no_prize_for_fuel():
    summary = compare(
        controllers={"human": "human", "idle": Constant(-0.1)}, out="out", **QUICK
    ).summary
    assert summary.fuel_ml["idle"] < summary.fuel_ml["human"]
    assert summary.whole_trip.tolist() == [True, False]
    page = Path("out/report.html").read_text()
    assert "Least fuel<b>human</b>" in page and "idle drops back" in page


@pytest.mark.parametrize(
    ("flags", "state"),
    [([], "on"), (["--no-safety-filter"], "off"), (["--set", "safety_filter=false"], "off")],
)
def test_the_command_switches_the_filter(flags, state, capsys):
    assert main(["compare", "--controllers=human", "--budget=0", "--head=brake", *flags]) == 0
    assert f"1 episode of 40 s; safety filter {state}\n" in capsys.readouterr().out


def test_ctrl_c_keeps_the_finished_controllers():
    controllers = ["human", "initial", Constant(error=KeyboardInterrupt), "lqr"]
    with pytest.raises(KeyboardInterrupt) as stop:
        compare(controllers=controllers, out="out", **QUICK)
    assert list(stop.value.comparison.summary.index) == ["human", "initial"]
    assert pd.read_csv("out/episodes.csv").controller.unique().tolist() == ["human", "initial"]
    assert "lqr is left out: the run was stopped" in Path("out/report.html").read_text()
    assert main(["compare", "--rerun", "out"]) == 0


def test_a_controller_that_fails_is_named_and_the_rest_run(capsys, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    Path("faulty.py").write_text("class P:\n def predict(self, o, **k): return o, None\n")
    assert main(["compare", "--controllers=faulty:P,human", "--budget=0", "--episodes=2"]) == 1
    assert "faulty:P is left out: the action has shape" in capsys.readouterr().err
    assert set(pd.read_csv("results/episodes.csv").controller) == {"human"}


def test_a_road_without_a_certified_design_gets_one_line_and_the_rest_run(capsys):
    assert main(["compare", "--controllers=hinf,human", "--set=theta_u=1e-5", "--budget=0"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "hinf is left out: no controller was found" in line
    assert set(pd.read_csv("results/episodes.csv").controller) == {"human"}


@pytest.mark.parametrize(
    ("predict", "words"),
    [
        (lambda observation: (observation[:, :1], None), r"has predict\(observation\); give it"),
        (lambda observation, **_: observation[:, :1], r"return the pair \(actions, state\)"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is left out")
def test_a_predict_of_another_form_is_told_the_right_one(predict, words):
    with pytest.raises(InputError, match=words):
        compare(controllers=SimpleNamespace(predict=predict), episodes=1, budget=0)


def test_a_bug_in_a_controller_keeps_its_exception_and_the_finished_work():
    with pytest.raises(ZeroDivisionError):
        compare(controllers=["human", Constant(error=ZeroDivisionError)], out="out", **QUICK)
    assert set(pd.read_csv("out/episodes.csv").controller) == {"human"}


def test_a_controller_that_runs_out_of_memory_is_a_failure_but_no_bug():
    with pytest.warns(UserWarning, match="memory ran out"):
        comparison = compare(controllers=[Constant(error=MemoryError), "human"], **QUICK)
    assert comparison.failed and list(comparison.summary.index) == ["human"]


def test_those_behind_a_bug_still_run():
    with pytest.warns(UserWarning, match="left out"), pytest.raises(KeyError) as raised:
        compare(controllers=[Constant(error=KeyError), "human"], **QUICK)
    assert list(raised.value.comparison.summary.index) == ["human"]


@pytest.mark.parametrize("name", ["Law", "make", "act", "quits"])
def test_the_command_names_a_bug_and_its_place_in_one_line(name, capsys, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "buggy", raising=False)
    Path("buggy.py").write_text(
        "class Law:\n def predict(self, o, **k): return 1 / 0\n"
        "def make(config): return 1 / 0\ndef act(x): return x[99]\ndef quits(): raise SystemExit\n"
    )
    assert main(["compare", f"--controllers=buggy:{name},human", "--budget=0", "--head=brake"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert f"buggy:{name} is left out: it raised" in line and "(buggy.py, line" in line
    assert set(pd.read_csv("results/episodes.csv").controller) == {"human"}


def test_a_damaged_cached_network_leaves_the_rest_running(capsys):
    folder = default_folder("ppo", make_config(safety_filter=True))
    folder.mkdir(parents=True)
    (folder / "seed0.npz").write_bytes(b"PK\x03\x04 cut short")
    assert main(["compare", "--controllers=ppo,human", "--budget=0", "--episodes=2"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "ppo is left out" in line and "delete" in line
    assert set(pd.read_csv("results/episodes.csv").controller) == {"human"}


def test_an_episode_beyond_the_memory_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr("mixed_traffic_env.support.memory.fits", lambda size: size < 1e9)
    with pytest.raises(InputError, match=r"10,000 cars and 15,000 steps needs about .* fewer"):
        compare(n_vehicles=10_000, duration=1500, controllers=Constant(error=OSError), **QUICK)
    with pytest.raises(InputError, match="budget 0"):
        compare(n_vehicles=10_000, duration=1, controllers=Constant(error=OSError))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_latin_1_name_reaches_the_report_and_reruns(capsys):
    head, policy = os.fsdecode(b"Z\xfcrich.csv"), os.fsdecode(b"r\xe8gle.json")
    Path(head).write_text("time (s),speed (m/s)\n0,15\n5,12\n10,15\n")
    hinf_pi.learn(make_config(), progress=False).policy.save(policy)
    flags = [f"--controllers=human,{policy}", "--budget=40", "--set=dt=0.2"]
    assert main(["compare", "--head", head, *flags]) == 0
    table = pd.read_csv("results/episodes.csv")
    assert (set(table.scenario), list(table.controller)) == ({"Zürich"}, ["human", "règle"])
    assert "head Zürich" in Path("results/report.html").read_text()
    assert main(["compare", "--rerun", "results"]) == 0


def test_the_terminal_explains_each_column_within_100_characters():
    labels = {"human": "human", "a-long-name-" * 9: "hinf"}
    comparison = compare(controllers=labels, episodes=2, budget=40, duration=10)
    text = comparison.text(explained=True)
    assert max(map(len, text.splitlines())) <= 100
    headers = [line for line in text.splitlines() if line.startswith("controller")]
    titles = {title for line in headers for title in re.split(r"\s{2,}", line)[1:]}
    assert len(titles) > 10 and all(re.search(f"(?m)^  {title}  +\\w", text) for title in titles)


@pytest.mark.filterwarnings("error")
def test_a_road_where_nobody_closes_in_is_reported_without_warnings():
    summary = compare(controllers="human,hinf", head="steady", budget=0, out="out").summary
    assert np.isinf(summary.min_ttc_s).all()


def test_a_name_outside_the_terminals_code_page_is_escaped(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(printed := io.BytesIO(), "cp1252"))
    assert main(["compare", "--controllers=human", "--budget=0", "--head=brake", "--out=车"]) == 0
    assert rb"Report: \u8f66" in printed.getvalue()


def test_without_the_rl_extra_the_rest_run_and_one_line_says_how_to_add_ppo(capsys):
    assert main(["compare", "--vehicles=4", "--budget=0", "--episodes=2", "--set=duration=5"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "ppo" in line and "[rl]" in line
    assert set(pd.read_csv("results/episodes.csv").controller) == {"human", "lqr", "hinf"}


def test_too_few_training_seeds_are_flagged():
    compare(controllers=Contestant("rl", Constant(), training_seed=0), out="out", **QUICK)
    assert "rl rests on 1 training seed" in Path("out/report.html").read_text()


def test_labels_stay_apart_and_stay_text_in_a_spreadsheet():
    comparison = compare(controllers=[Constant(), Constant()], **QUICK)
    assert list(comparison.summary.index) == ["Constant", "Constant-2"]
    compare(controllers={"=1+1": "human"}, out="out", **QUICK)
    assert set(pd.read_csv("out/episodes.csv").controller) == {"'=1+1"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"controllers": [Constant(error=AssertionError), "hinff"]}, "did you mean 'hinf'"),
        ({"controllers": "human,human"}, "twice"),
        ({"controllers": " , "}, "empty"),
        ({"episodes": 0}, "episodes=0"),
        ({"episodes": 10**9}, "100,000"),
        ({"seed": -1}, "seed=-1"),
        ({"budget": 3}, "or 0 for no"),
        ({"out": "file/below"}, "cannot write"),
        ({"epsiodes": 3}, "no option"),
        ({"guard_gamma": 0.4}, "guard_gamma has no effect"),
        ({"guard_gamma": float("nan")}, "above 0"),
        ({"controllers": [Constant(error=AssertionError), "lqr+guard"], "guard_gamma": 0.1}, "0.1"),
        ({"controllers": "human+guard"}, "needs a controller"),
        ({"max_gap": 80}, "max_gap has no effect"),
        ({"max_gap": -1, "head": "extra-urban"}, "max_gap=-1"),
        ({"gap_curve": [40, 80]}, "gap_curve has no effect"),
        ({"gap_curve": 40}, "a list"),
        ({"simulator": "sumu"}, "did you mean 'sumo'"),
        ({"simulator": "sumo", "budget": 160}, "does not run in sumo"),
    ],
)
def test_bad_input_is_refused_before_any_controller_runs(options, words):
    Path("file").touch()
    with pytest.raises(InputError, match=words):
        compare(**{"controllers": Constant(error=AssertionError), **options})
