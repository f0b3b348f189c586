"""An installed user adds controllers, drivers and heads, in Python and on the command line."""

import json
import re
import runpy
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from baselines import compare, register_controller, sweep
from baselines.cli import main
from baselines.controllers import CONTROLLERS, build, takes_cap
from baselines.controllers.capped import Capped
from baselines.controllers.table import DESCRIPTIONS
from baselines.controllers.tuning import Range, Tunable
from mixed_traffic_env import (
    Config,
    InputError,
    Trace,
    make_config,
    register_head,
    register_metric,
    rollout,
)
from mixed_traffic_env.episodes.metrics import METRICS
from mixed_traffic_env.road.drivers import DRIVERS
from mixed_traffic_env.road.heads import HEADS

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "own_controller.py"
QUICK = {"episodes": 2, "budget": 0, "duration": 5}
FLAGS = ["--episodes=1", "--budget=0", "--set=duration=5"]
PARTS = """
from mixed_traffic_env import Trace
def follow(gap, speed, speed_ahead, k=0.7): return k * (gap - 2 * speed) + speed_ahead - speed
def dip(rng, speed): return Trace([0, 2, 5], [speed, speed - 3, speed])
"""


@pytest.fixture(autouse=True)
def _in_scratch_with_the_tables_restored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("baselines.report.pictures.draw", lambda comparison: {})
    with patch.dict(CONTROLLERS), patch.dict(DESCRIPTIONS), patch.dict(METRICS):  # noqa: SIM117
        with patch.dict(DRIVERS), patch.dict(HEADS):
            yield
    sys.modules.pop("own_parts", None)
    sys.modules.pop("own_controller", None)


def test_the_example_is_tuned_and_its_metric_is_in_the_tables_and_the_report(capsys, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE.parent)
    flags = ["--import=own_controller", "--driver=bando", "--episodes=4", "--budget=0"]
    names = "--controllers=human,smoother-untuned,smoother"
    assert main(["compare", *flags, names, "--set=duration=20"]) == 0
    summary = pd.read_csv("results/summary.csv", index_col=0)
    assert summary["return"]["smoother"] > summary["return"]["smoother-untuned"]
    humans = rollout(make_config(driver="bando", duration=20), None, range(10**6, 10**6 + 4))
    share = np.mean([(episode.acceleration < -0.5).mean() for episode in humans])
    assert share > 0 and summary["braking_share"]["human"] == pytest.approx(share)
    assert "braking" in capsys.readouterr().out
    assert "ow often the cars brake" in Path("results/report.html").read_text(encoding="utf-8")


def test_on_a_trip_the_example_gets_the_cap_and_the_aim_of_our_laws(monkeypatch):
    runpy.run_path(str(EXAMPLE))
    monkeypatch.setattr("baselines.controllers.capped.GENERATIONS", 1)
    config = make_config("i24", n_vehicles=2, cavs=[1], dt=0.5)
    assert takes_cap("smoother", config)
    (entry,) = build("smoother", config, max_gap=50)
    assert isinstance(entry.policy, Capped) and "tuned for energy" in entry.notes[0]
    assert rollout(config, entry.policy, [10**6])[0].spacing[100:, 0].max() < 50


def test_the_guide_shows_the_examples_lines():
    page = (ROOT / "docs" / "guides" / "own-controller.md").read_text(encoding="utf-8")
    shown = "".join(re.findall(r"^```python\n(.*?)^```", page, re.S | re.M)[2:]).splitlines()
    assert shown and set(shown) <= set(EXAMPLE.read_text(encoding="utf-8").splitlines())


def constant(config, push):
    return lambda observation: [push]


def test_tuning_finds_a_known_optimum_and_compare_takes_a_tunable():
    register_head("calm", lambda rng, speed: Trace([0, 1], [speed, speed]))
    tunable = Tunable(constant, {"push": Range(0.2, -0.3, 0.3)}, population=6, generations=8)
    (entry,) = build(tunable, Config(head="calm"))
    assert abs(entry.settings["push"]) < 0.01  # behind a steady head, doing nothing costs nothing
    summary = compare(controllers=[tunable], head="calm", episodes=1, budget=0).summary
    assert summary.index.tolist() == ["constant"]


def test_a_name_changes_no_score_and_reaches_a_sweeps_workers_as_a_metric_does():
    def law(x):
        return [0.3 * x[0]]

    register_controller("mine", law, description="a test's law")
    both = compare("rl", controllers={"named": "mine", "given": law}, **QUICK).summary["return"]
    assert both["named"] == both["given"]
    register_metric("cars", lambda episode: 10 * episode.config.n_vehicles)
    table = sweep("rl", vary={"seed": [0]}, controllers="mine", out="out", jobs=2, **QUICK)
    assert table["return"].mean() == pytest.approx(both["named"]) and set(table.cars) == {30}


@pytest.mark.parametrize(
    ("name", "controller", "options", "cause"),
    [
        ("acc", constant, {}, "built-in"),
        ("a+guard", constant, {}, "use letters"),
        ("a-untuned", constant, {}, "use letters"),
        ("a", 3, {}, "no predict"),
        ("a", constant, {"ranges": {"push": (5, 0, 1)}}, "start between"),
        ("a", constant, {"ranges": {"push": (0, 1)}}, "start, low, high"),
        ("a", constant, {"ranges": {"pull": (0, 0, 1)}}, "a keyword for each range"),
        ("a", constant, {"ranges": {"push": (0, 0, 1)}, "radar_only": True}, "BaseController"),
        ("a", constant, {"elementwise": True}, "give ranges"),
    ],
)
def test_a_bad_registration_is_refused(name, controller, options, cause):
    with pytest.raises(InputError, match=cause):
        register_controller(name, controller, **options)


def test_a_driver_and_a_head_are_named_on_the_command_line_and_never_by_a_record(capsys):
    Path("own_parts.py").write_text(PARTS)
    own = ["--driver=own_parts:follow", "--head=own_parts:dip"]
    assert main(["compare", "--setup=deep-lcc", "--controllers=human", *own, *FLAGS]) == 0
    road = Config.from_dict(json.loads(Path("results/record.json").read_text())["config"])
    (episode,) = rollout(road, None, [0])
    assert episode.spacing[0, 0] == pytest.approx(30) and episode.head_velocity.min() == 12
    del DRIVERS["own_parts:follow"], HEADS["own_parts:dip"], sys.modules["own_parts"]
    assert main(["compare", "--rerun=results"]) == 1 and "own_parts" not in sys.modules
    assert "--head own_parts:dip" in capsys.readouterr().err
    assert main(["compare", "--rerun=results", *own]) == 0
    assert main(["compare", "--rerun=results", "--driver=idm", own[1]]) == 1
    assert main(["sweep", "--vary=head=own_parts:dip,sine", "--controllers=human", "--jobs=1"]) == 0


@pytest.mark.parametrize(
    ("flag", "cavs", "note"),
    [([], 8, "add --cav-every 25"), (["--cav-every=25"], 80, "80 of the 2,000")],
)
def test_a_longer_benchmark_says_how_many_cavs_it_has(flag, cavs, note, capsys):
    road = ["--setup=i24", "--vehicles=2000", *flag, *FLAGS]
    assert main(["compare", "--controllers=human", *road]) == 0
    recorded = json.loads(Path("results/record.json").read_text())["config"]["cavs"]
    assert recorded == list(range(1, 25 * cavs, 25)) and note in capsys.readouterr().err


@pytest.mark.parametrize("command", ["compare", "sweep"])
def test_help_lists_every_controller_and_field(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert {*CONTROLLERS, *Config.model_fields} <= set(re.split(r"[\s,]+", capsys.readouterr().out))


def test_a_damaged_network_in_a_folder_leaves_the_others_running(capsys):
    Path("run").mkdir()
    Path("run/seed0.npz").write_bytes(b"cut short")
    assert main(["compare", "--controllers=run,human", *FLAGS]) == 1
    assert "run is left out" in capsys.readouterr().err
    assert set(pd.read_csv("results/episodes.csv").controller) == {"human"}
