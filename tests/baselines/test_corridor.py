"""Races and training on corridors, through the command and from Python."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from baselines import corridor
from baselines.cli import main
from baselines.contest.entries import entries_of
from baselines.corridors import racing
from baselines.corridors.arms import line_up
from baselines.corridors.page import _flow
from baselines.corridors.policies import KIND, read_network
from baselines.corridors.results import FIGURES, Race
from baselines.corridors.training import SHIPPED
from baselines.rl.archive import write_archive
from baselines.sweeping.jobs import complete
from mixed_traffic_env import InputError, make_config
from mixed_traffic_env.sumo import agents
from mixed_traffic_env.sumo.corridors import corridor_of

pytest.importorskip("libsumo")

CAR = make_config("i24-car")
QUICK = {"duration": 150, "seeds": 3, "jobs": 1, "progress": False}
ODD_LABEL = "=<b>_mine_</b>"


def own_rule(seen):
    to_merge, human, _, cav, _ = seen[9:]
    return -1 if to_merge < 15 and human < min(30, cav) else 1


def arms_of(road, controllers, shares=(0.2,), **options):
    return line_up(corridor_of(road, **options), entries_of(controllers), shares, CAR)


@pytest.fixture(scope="module", autouse=True)
def _in_this_process():
    """A worker would import and compile everything again. Only the test of a crash needs one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(racing, "complete", lambda *arguments, apart: complete(*arguments))
        patch.setattr("faulthandler.disable", lambda: None)
        yield


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    out, controllers = tmp_path_factory.mktemp("race"), {"rule": "merge-rule", ODD_LABEL: own_rule}
    options = {"controllers": controllers, "cav_share": [0.1, 0.3], "out": out, **QUICK}
    return corridor("bottleneck", **options), options


@pytest.mark.parametrize(
    ("controller", "low", "high"),
    [("human", 1497, 1589), ("merge-rule", 1760, 1870), ("ppo", 1870, 2400)],
)
def test_the_bottleneck_has_the_benchmarks_outflows(controller, low, high):
    job = arms_of("bottleneck", controller)[0][-1].job(1_000_000)
    (found,) = job.work(job.inputs, job.seeds, *job.settings)
    assert low < found["outflow_vph"] < high and found["collisions"] == 0


def test_a_plain_function_races_as_the_rule_that_it_spells_out(raced):
    summary = raced[0].summary
    pd.testing.assert_frame_equal(summary.loc["rule"], summary.loc[ODD_LABEL])
    assert summary.loc["rule"].outflow_vph.nunique() == 2


def test_the_files_hold_paired_intervals_and_three_pictures(raced):
    out = raced[1]["out"]
    runs, found = (pd.read_csv(out / f"{name}.csv") for name in ("runs", "differences"))
    rule = runs.query("controller == 'rule' and cav_share == 0.3").delay_s
    expected = stats.ttest_rel(rule, runs.query("controller == 'human'").delay_s)
    row = found.query("controller == 'rule' and cav_share == 0.3 and metric == 'delay_s'").iloc[0]
    assert (row.low, row.high) == pytest.approx(tuple(expected.confidence_interval()))
    summary = pd.read_csv(out / "summary.csv")
    assert summary.delay_s[2] == pytest.approx(rule.mean()) and summary.controller[3][0] == "'"
    assert f"{row['mean']:+.1f} (".replace("-", "$-$") in (out / "differences.tex").read_text()
    assert r"\_mine\_" in (out / "summary.tex").read_text()
    page = (out / "report.html").read_text()
    assert page.count("data:image/png") == 3 and ODD_LABEL not in page
    assert raced[0].findings[0] in html.unescape(page)
    first, last = map(int, re.search(r"From (\d+) to (\d+) m", page).groups())
    assert 150 < first < last < 200  # the second zipper begins at 180 m


def test_a_second_race_runs_only_what_is_missing(tmp_path):
    options = QUICK | {"controllers": "merge-rule,ppo", "duration": 60, "seeds": 1, "out": tmp_path}
    race, files = corridor("bottleneck", **options), sorted(tmp_path.glob("jobs/job-*.json"))
    assert len(files) == 3 and json.loads(files[0].read_text())["format_version"] == 1
    files[0].write_text("{")
    before = [file.stat().st_mtime_ns for file in files[1:]]
    pd.testing.assert_frame_equal(corridor("bottleneck", **options).runs, race.runs)
    assert [file.stat().st_mtime_ns for file in files[1:]] == before


def test_the_findings_say_what_an_interval_cannot_decide():
    arms = arms_of("bottleneck", "merge-rule")[0]

    def finding(*outflows):
        same = dict.fromkeys([*FIGURES, "teleports", "gridlock"], 0) | {"delay_s": 9, "fuel": 9}
        rows = [
            same | {"controller": arm.label, "cav_share": arm.share, "seed": k, "outflow_vph": q}
            for k, outflow in enumerate(outflows)
            for arm, q in zip(arms, (1000, outflow), strict=True)
        ]
        return Race(arms, pd.DataFrame(rows), []).findings[0].split(": outflow ")[1].split(";")[0]

    assert finding(1090, 1100, 1110) == "+10.0% (+7.5% to +12.5%)"  # t = 4.303
    assert finding(1010, 1100, 1190).endswith("too wide to decide")
    assert finding(999, 1000, 1002).endswith("no change")
    assert finding(1100).endswith("one seed cannot decide")


def test_each_controller_is_set_against_cars_that_differ_in_nothing_else():
    arms, notes = arms_of("bottleneck", "pilot,merge-rule")
    fine = (("human-0.1s", 0), ("no-controller-0.1s", 0.2))
    assert {arm.label: (arm.corridor.step, arm.against) for arm in arms} == {
        "human": (0.5, ()),
        "merge-rule": (0.5, (("human", 0),)),
        "human-0.1s": (0.1, ()),
        "no-controller-0.1s": (0.1, fine[:1]),
        "pilot": (0.1, fine),
    }
    assert "a step of 0.1 s" in notes[0]
    assert arms_of("ramp", "pilot")[1] == []
    assert "outside its training, in: cav_share" in arms_of("bottleneck", "ppo", [0.1])[1][0]


@pytest.fixture
def own(tmp_path, monkeypatch):
    """A user's scenario of IDM cars, with SUMO's step of 1 s."""
    monkeypatch.chdir(tmp_path)
    folder = Path("my road")
    folder.mkdir()
    (folder / "net.xml").write_text(Path(agents.__file__).with_name("ramp.net.xml").read_text())
    (folder / "cars.xml").write_text(
        '<routes><vType id="t" carFollowModel="IDM"/>'
        '<flow id="f" type="t" from="after" to="after" period="3" end="40" departSpeed="0"/>'
        "</routes>"
    )
    (folder / "my.sumocfg").write_text(
        '<configuration><net-file value="net.xml"/><route-files value="cars.xml"/>'
        '<summary-output value="summary.xml"/></configuration>'
    )
    return ["corridor", str(folder / "my.sumocfg"), "--seeds=1", "--jobs=1", "--cav-share=0.5"]


def test_a_users_scenario_runs_as_it_is_and_a_damaged_one_loses_nothing(own, capfd):
    assert main(own) == 0
    assert "a step of 0.1 s" in capfd.readouterr().err and len(list(Path("my road").iterdir())) == 3
    summary = pd.read_csv("results/corridor/summary.csv", index_col="controller")
    assert summary.index.tolist() == ["human", "no-controller", "pilot"]
    assert summary.covered_share["pilot"] > 0.1 > summary.overruled_share["pilot"]
    assert summary.trip_s.nunique() == 3

    kept = {path: path.read_bytes() for path in Path("results").rglob("*.*")}
    network = Path("my road/net.xml")
    network.write_text(network.read_text()[:2000])
    assert main([*own, "--controllers=human"]) == 1
    (message,) = capfd.readouterr().err.splitlines()
    assert re.search("error: SUMO cannot run .*my.sumocfg: .*net.xml", message)
    assert {path: path.read_bytes() for path in kept} == kept


def test_a_crash_gives_one_message_and_keeps_the_finished_runs(own, capfd, monkeypatch):
    monkeypatch.setattr(racing, "complete", complete)
    Path("rough.py").write_text(
        "import ctypes\ndef crash(seen): ctypes.string_at(0)\ndef fail(seen): return 1 / 0"
    )
    assert main([*own, "--controllers=rough:fail,rough:crash"]) == 1
    errors = [line for line in capfd.readouterr().err.splitlines() if "note:" not in line]
    assert len(errors) == 1 and "SUMO crashed" in errors[0]
    assert len(pd.read_csv("results/corridor/runs.csv")) == 2
    assert len(list(Path("results/corridor/jobs").glob("job-*"))) == 2
    assert "rough:fail at 50% did not finish: it raised ZeroDivisionError" in Path(
        "results/corridor/report.html"
    ).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("corridor botleneck", "did you mean 'bottleneck'"),
        ("corridor ramp --controllers merge_rule", "did you mean 'merge-rule'"),
        ("corridor ramp --controllers pilott", "did you mean 'pilot'"),
        ("corridor ramp --controllers ppo", "train ppo --corridor ramp"),
        ("corridor ramp --cav-share 20%", "shares such as"),
        ("corridor ramp --cav-share 0", "no CAV"),
        ("corridor ramp --seeds 0", "seeds=0"),
        ("corridor ramp --inflow nan", "inflow=nan"),
        ("train sac --corridor ramp", "use ppo"),
        ("train ppo --corridor ramp --setup i24", "--setup has no effect"),
        ("train ppo --cav-share 0.1", "needs --corridor"),
    ],
)
def test_bad_options_are_refused(arguments, cause, capsys):
    assert main(arguments.split()) == 1
    assert cause in capsys.readouterr().err


def test_training_resumes_and_its_network_enters_the_race(tmp_path, monkeypatch, capsys):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setenv("MIXED_TRAFFIC_CACHE", str(tmp_path))
    command = ["train", "ppo", "--corridor=bottleneck", "--duration=60"]
    for steps in 240, 360:
        assert main([*command, f"--steps={steps}"]) == 0
    network = read_network(next(tmp_path.glob("*/seed0.npz")))
    assert [steps for steps, _ in network.record.curve] == [120, 240, 360]
    (entered,) = arms_of("bottleneck", "ppo", duration=60)[0][1].inputs.make()
    np.testing.assert_equal(entered.policy.args[0], network.layers)
    assert main([*command, "--cav-share=0.3"]) == 1
    assert "another corridor or share" in capsys.readouterr().err


def test_ppo_learns_not_to_stand_on_a_free_road(own, monkeypatch):
    pytest.importorskip("stable_baselines3")
    from baselines.corridors import ppo
    from baselines.corridors.policies import features, log_odds
    from mixed_traffic_env.sumo.traffic import running

    monkeypatch.setattr(ppo, "FIRST_LOG_ODDS", 0.0)
    model, road = ppo.SharedPPO(0), corridor_of(own[1], duration=100)
    for seed in range(25):
        with running(road, 1, seed) as traffic:
            model.improve(traffic, 1.0)
    free = np.array([[300, 10, 10, 100, *[31] * 5, 1000, 1000, 0, 1000, 0]], float)
    assert log_odds(model.layers(), features(free)) > 1


def test_a_damaged_network_is_refused(tmp_path):
    shipped = read_network(SHIPPED / "bottleneck" / "seed0.npz")
    assert shipped.record.finished and shipped.record.seconds < 3600
    shipped._replace(layers=shipped.layers[1:]).save(tmp_path / "short.npz", KIND)
    write_archive(tmp_path / "empty.npz", "corridor network", {}, {})
    for name in "short.npz", "empty.npz":
        with pytest.raises(InputError, match="damaged"):
            arms_of("bottleneck", str(tmp_path / name))


@pytest.mark.parametrize(("seconds", "points"), [(10, 2), (30, 6), (200, 12)])
def test_a_point_of_flow_against_density_is_about_a_minute_in_a_run_of_any_length(seconds, points):
    field = {"seconds": seconds, "flow_vph": [[900] * 12], "density_vpkm": [list(range(12))]}
    figure = _flow({("human", 0): [field]}, slice(0, 1), {"human": "grey"})
    density, flow = figure.axes[0].lines[0].get_data()
    assert flow.tolist() == [900] * points and density.mean() == 5.5
