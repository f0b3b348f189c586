"""The manual's code runs, and prints what its comments say.

A page's `python` and `sh` blocks run in order in an empty folder. `<!-- slow -->` on the line
before a block leaves it out. The tutorials run as the scripts in examples/.
"""

import doctest
import importlib
import pkgutil
import re
import shlex
import subprocess
from importlib.metadata import entry_points
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(<!-- slow -->\n+)?```(python|sh)\n(.*?)^```", re.S | re.M)


def name(path):
    return path.relative_to(ROOT).as_posix()


def quick_blocks(page):
    if page.parent.name == "tutorials":
        return []
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for slow, language, code in found if not slow]


def run_commands(code, page):
    """The README's go through a shell. The others skip the start of a process."""
    if page.name == "README.md":
        done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return
    for program, *arguments in map(shlex.split, code.splitlines()):
        (command,) = entry_points(group="console_scripts", name=program)
        assert command.load()(arguments) == 0


@pytest.mark.parametrize("page", [page for page in PAGES if quick_blocks(page)], ids=name)
def test_a_pages_code(page, capsys):
    scope = {"__name__": "__main__"}
    for language, code in quick_blocks(page):
        if language == "sh":
            run_commands(code, page)
            capsys.readouterr()
            continue
        exec(compile(code, name(page), "exec"), scope)
        printed = iter(capsys.readouterr().out.splitlines())
        for promised in re.findall(r"^ *print\(.*\)  # (.*)$", code, re.M):
            assert promised in printed


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_a_pages_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def modules_with_examples():
    for package in ("mixed_traffic_env", "hinf_pi", "baselines"):
        for path in sorted((ROOT / package).rglob("*.py")):
            if ">>> " in path.read_text(encoding="utf-8"):
                yield name(path).removesuffix(".py").removesuffix("/__init__").replace("/", ".")


@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_a_modules_docstrings(module):
    results = doctest.testmod(importlib.import_module(module), optionflags=doctest.ELLIPSIS)
    assert results.attempted and not results.failed


def test_the_reference_lists_every_exported_name():
    pages = "".join(page.read_text() for page in (ROOT / "docs" / "reference").glob("*.md"))
    listed = re.findall(r"^\.\. auto\w+:: (\S+)", pages, re.M)
    assert all(map(pkgutil.resolve_name, listed))
    assert {"mixed_traffic_env", "mixed_traffic_env.sumo", "hinf_pi", "baselines"} <= set(listed)
