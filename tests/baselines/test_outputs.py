"""A results folder holds one run."""

import json
import multiprocessing
import os
import shutil
import signal
import sys
import time
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest

from baselines import compare
from baselines.report import page

QUICK = {"episodes": 1, "duration": 5, "progress": False, "out": "out"}


@pytest.fixture(scope="module")
def one_run(tmp_path_factory):
    out = tmp_path_factory.mktemp("earlier")
    with patch.object(page, "render", lambda *_: "earlier"):
        compare(controllers="hinf", budget=40, **QUICK | {"out": out})
    return out


@pytest.fixture(autouse=True)
def earlier_run(one_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(page, "render", lambda *_: "earlier")
    shutil.copytree(one_run, "out")


def files():
    names = (p.relative_to("out").as_posix() for p in Path("out").rglob("*") if p.is_file())
    return {name for name in names if not name.startswith(".")}


def test_a_later_run_removes_the_earlier_one_and_nothing_else():
    Path("out/notes.txt").touch()
    before = files()
    compare(controllers="human", budget=0, **QUICK)
    assert before - files() == {"hinf.json", "worst-case/hinf.csv", "worst-case/road.toml"}


def test_the_files_that_a_run_reads_stay():
    before = files()
    inputs = {"head": "out/worst-case/hinf.csv", "controllers": "out/hinf.json"}
    compare("out/worst-case/road.toml", budget=0, **inputs, **QUICK)
    assert files() == before


def test_the_earlier_run_is_whole_while_the_page_is_drawn_and_ctrl_c_waits_for_it(monkeypatch):
    seen = []

    def render(*_):
        seen.append((files(), pd.read_csv("out/episodes.csv").controller.tolist()))
        if len(seen) == 1:
            raise KeyboardInterrupt
        return "later"

    before = files()
    monkeypatch.setattr("baselines.report.page.render", render)
    with pytest.raises(KeyboardInterrupt):
        compare(controllers="human", budget=0, **QUICK)
    assert seen == [(before, ["hinf"])] * 2
    assert Path("out/report.html").read_text() == "later"


def test_a_page_that_fails_costs_no_data_and_leaves_no_old_page(monkeypatch):
    monkeypatch.setattr("baselines.report.page.render", None)
    with pytest.raises(TypeError):
        compare(controllers="human", budget=0, **QUICK)
    assert "report.html" not in files()
    assert pd.read_csv("out/episodes.csv").controller.tolist() == ["human"]


forks = pytest.mark.skipif(sys.platform != "linux", reason="the runs are forked")


def started(controllers, render):
    """Start a comparison into the same folder in another process."""

    def work():
        page.render = render
        compare(controllers=controllers, budget=0, **QUICK)

    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    return process


@forks
def test_a_kill_while_the_page_is_drawn_leaves_the_earlier_run_and_no_lock():
    before = {name: Path("out", name).read_bytes() for name in files()}
    process = started("human", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    process.join(60)
    assert process.exitcode == -signal.SIGKILL
    assert {name: Path("out", name).read_bytes() for name in files()} == before
    compare(controllers="initial", budget=0, **QUICK)
    assert pd.read_csv("out/episodes.csv").controller.tolist() == ["initial"]


@forks
def test_two_runs_at_once_leave_one_of_them_whole():
    both = multiprocessing.get_context("fork").Barrier(2)

    def render(comparison, *_):
        time.sleep(0.5)  # the other run reaches the folder meanwhile
        return comparison.summary.index[0]

    def law(config):
        both.wait(60)
        return lambda observation: 0.0

    processes = [started({name: law}, render) for name in ("one", "other")]
    for process in processes:
        process.join(60)
    assert [process.exitcode for process in processes] == [0, 0]
    tables = [pd.read_csv(f"out/{name}.csv") for name in ("episodes", "runs", "summary")]
    (recorded,) = json.loads(Path("out/record.json").read_text())["controllers"]
    names = {table.controller.item() for table in tables} | {recorded["label"]}
    assert names == {Path("out/report.html").read_text()} and "hinf.json" not in files()
