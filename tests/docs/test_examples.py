"""The scripts in examples/ run in an empty folder, and the tutorials show their code."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[2]
PAGES = (ROOT / "docs" / "tutorials").glob("*.md")
TUTORIALS = sorted(page.stem for page in PAGES if "```python" in page.read_text("utf-8"))


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "examples").glob("*.py")))
def test_an_example_runs(name, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, "--quick"])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert capsys.readouterr().out
    if name in TUTORIALS:
        shown = plt.imread(ROOT / "docs" / "images" / f"tutorial-{name}.png")
        assert plt.imread(tmp_path / f"tutorial-{name}.png").shape == shown.shape


@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_shows_its_scripts_lines_in_order(name):
    page = (ROOT / "docs" / "tutorials" / f"{name}.md").read_text(encoding="utf-8")
    shown = "".join(re.findall(r"^```python\n(.*?)^```", page, re.S | re.M)).splitlines()
    script = iter((ROOT / "examples" / f"{name}.py").read_text(encoding="utf-8").splitlines())
    assert shown and [line for line in shown if line and line not in script] == []
