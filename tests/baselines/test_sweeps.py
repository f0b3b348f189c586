import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest

from baselines import compare, sweep
from baselines.cli import main
from baselines.sweeping import sweeps
from baselines.sweeping.grid import spread_cavs
from baselines.sweeping.jobs import recall
from mixed_traffic_env import InputError

GRID = {"n_vehicles": [4, 6], "cav_share": [0.25, 0.5], "message_delay": [0, 0.2], "seed": [0, 1]}
OPTIONS = {"controllers": "human,initial", "episodes": 2, "duration": 5}
FLAGS = ["--controllers", "human,initial", "--episodes", "2", "--set", "duration=5", "--jobs=1"]
FLAGS += [f"--vary={axis}={','.join(map(str, values))}" for axis, values in GRID.items()]


def test_each_point_has_the_numbers_of_compare(tmp_path, capsys):
    assert main(["sweep", *FLAGS, "--out", str(tmp_path)]) == 0
    assert re.match("n_vehicles +cav_share +message_delay +controller", capsys.readouterr().out)
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert len(table) == 16 * 2 * 2
    road = {"n_vehicles": 6, "cavs": [1, 3, 5], "message_delay": 0.2}
    expected = compare(seed=1, budget=0, **road, **OPTIONS).episodes
    point = table.query("n_vehicles == 6 and cav_share == 0.5 and message_delay == 0.2")
    point = point[point.seed.isin(expected.seed)]
    assert point["return"].tolist() == pytest.approx(expected["return"].tolist(), rel=1e-12)
    assert table.seed.nunique() == 4


STALLING = """
import sys, time
from baselines.cli import main
from baselines.sweeping import sweeps
evaluate = sweeps.evaluate
def stalling(label, contestants, config, *more, **options):
    print("running", config.n_vehicles, flush=True)
    time.sleep(600 * (config.n_vehicles == 4))
    return evaluate(label, contestants, config, *more, **options)
sweeps.evaluate = stalling
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_sweep_resumes_without_repeating_a_job(tmp_path):
    words = ["sweep", "--vary=n_vehicles=2,3,4,5", "--jobs=1", "--controllers=initial"]
    words += ["--episodes=2", f"--out={tmp_path}"]
    command = [sys.executable, "-c", STALLING, *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert [process.stdout.readline()[-2] for _ in range(3)] == ["2", "3", "4"]
        finally:
            process.send_signal(signal.SIGKILL)
    with patch.object(sweeps, "evaluate", wraps=sweeps.evaluate) as evaluate:
        assert main(words) == 0
    assert [call.args[2].n_vehicles for call in evaluate.call_args_list] == [4, 5]
    assert pd.read_csv(tmp_path / "sweep.csv").n_vehicles.tolist() == [2, 2, 3, 3, 4, 4, 5, 5]


def test_a_damaged_job_runs_again_and_another_road_is_not_mistaken_for_it(tmp_path):
    options = {"vary": {"seed": [0]}, "out": tmp_path, "jobs": 1, **OPTIONS}
    first = sweep(**options)
    for file in (tmp_path / "jobs").iterdir():
        file.write_text(file.read_text()[:50])
    pd.testing.assert_frame_equal(sweep(**options), first)
    assert not sweep(**options, theta_v=0.3)["return"].equals(first["return"])


def test_a_version_1_job_file_opens():
    fixture = Path(__file__).parent / "fixtures" / "sweep_job_v1.json"
    kept = recall(fixture, range(1_000_000, 1_000_001))
    assert kept.rows == json.loads(fixture.read_text())["rows"]
    assert recall(fixture, range(1_000_000, 1_000_002)) is None


def test_a_road_without_cavs_runs_only_the_humans(tmp_path):
    with pytest.warns(UserWarning, match="initial is left out at cav_share=0"):
        table = sweep(vary={"cav_share": [0, 1]}, out=tmp_path, jobs=1, **OPTIONS)
    assert table.groupby("n_cavs").controller.nunique().to_dict() == {0: 1, 3: 2}


def test_cavs_are_spread_as_in_the_named_layouts():
    assert spread_cavs(15, 1 / 3) == [1, 4, 7, 10, 13]
    assert spread_cavs(50, 0.2) == list(range(1, 51, 5))
    assert spread_cavs(3, 0.01) == [1]


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"delay": [0]}, "message_delay"),
        ({"vehicles": [3]}, "n_vehicles"),
        ({"n_vehicles": [3, 0]}, "at n_vehicles=0"),
        ({"n_vehicles": 3}, "list of values"),
        ({"n_vehicles": [3, 3]}, "only once"),
        ({"cav_share": [20]}, "from 0 to 1"),
        ({"seed": [-1]}, "seed=-1"),
        ({"seed": range(1000), "speed": range(1000)}, "over the limit"),
        ({}, "give axes"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(vary, words, tmp_path):
    with pytest.raises(InputError, match=words):
        sweep(vary=vary, out=tmp_path, **OPTIONS)
    assert not list(tmp_path.iterdir())


def test_an_axis_that_places_the_cavs_drops_those_of_the_set_up(tmp_path):
    flags = "--setup i24-car --vehicles 20 --set duration=5 --controllers human --episodes 1"
    flags += f" --jobs 1 --out {tmp_path} --vary cav_share=0.1,0.2"
    assert main(["sweep", *flags.split()]) == 0
    assert pd.read_csv(tmp_path / "sweep.csv").n_cavs.tolist() == [2, 4]
    options = {"controllers": "human", "episodes": 1, "duration": 5, "out": tmp_path, "jobs": 1}
    table = sweep("i24-car", n_vehicles=20, vary={"cavs": [[1], [2, 9]]}, **options)
    assert table.n_cavs.tolist() == [1, 2]


def test_it_says_what_it_will_tune_but_not_for_finished_jobs(tmp_path, capsys):
    options = OPTIONS | {"controllers": "human,acc,spacing-curve-untuned", "duration": 2}
    for expected in [["acc is tuned for 2 roads"], []]:
        sweep(vary={"n_vehicles": [2, 3], "seed": [0, 1]}, out=tmp_path, jobs=1, **options)
        assert re.findall(r"\S+ is tuned for \d+ roads", capsys.readouterr().err) == expected
