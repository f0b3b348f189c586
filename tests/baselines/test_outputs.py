"""A results folder holds one run."""

from pathlib import Path

import pandas as pd
import pytest

from baselines import compare

QUICK = {"episodes": 1, "duration": 5, "progress": False, "out": "out"}


@pytest.fixture(autouse=True)
def earlier_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("baselines.report.page.render", lambda *_: "earlier")
    compare(controllers="hinf", budget=40, **QUICK)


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
