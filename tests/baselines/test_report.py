import base64
import html
import io
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

from baselines import compare
from baselines.contest.formats import bound
from baselines.report import findings
from mixed_traffic_env import Trace

ODD_LABEL = "<b>$x^$ & co</b>"
BROWSER = shutil.which("chromium") or shutil.which("google-chrome")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    controllers = {"human": "human", "hinf": "hinf", ODD_LABEL: "lqr"}
    comparison = compare(controllers=controllers, episodes=12, budget=40, out=out)
    return comparison, out / "report.html"


def test_the_page_leads_with_the_winners_and_owns_up_to_a_baselines_win(report):
    comparison, path = report
    page, summary = html.unescape(path.read_text()), comparison.summary
    assert f"Best mean return<b>{summary['return'].idxmax()}</b>" in page
    assert page.index("Lowest worst-case gain<b>hinf</b>") < page.index("<table")
    assert bound(summary.gamma["hinf"]) in page
    assert summary.min_ttc_s["human"] > summary.min_ttc_s["hinf"]
    assert re.search(r"On time to collision, human \(.*beats? hinf", page)


def test_the_page_needs_no_other_file_and_labels_stay_text(report):
    page = report[1].read_text()
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(link.startswith("data:") for link in links)
    files = [io.BytesIO(base64.b64decode(link.split(",")[1])) for link in links if "png" in link]
    assert [len(Image.open(file).getcolors()) > 10 for file in files] == [True] * 6
    assert ODD_LABEL not in page and html.escape(ODD_LABEL) in page


@pytest.mark.skipif(not BROWSER, reason="no Chromium")
def test_a_browser_shows_the_page_without_an_error(report, tmp_path):
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    flags += ["--disable-component-update", "--enable-logging=stderr", "--window-size=1100,1600"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--user-data-dir={tmp_path}", f"--screenshot={tmp_path / 'page.png'}"]
    done = subprocess.run([BROWSER, *flags, report[1].as_uri()], capture_output=True, timeout=120)
    assert b":CONSOLE" not in done.stderr
    pixels = np.asarray(Image.open(tmp_path / "page.png").convert("RGB"))
    assert (pixels == (0xE7, 0xF6, 0xEE)).all(axis=2).sum() > 5000  # the cells of the best figures


@pytest.mark.parametrize(
    ("road", "words"),
    [
        ({"head_options": {"amplitude": 0.5}}, "applies to 2 of 2 episodes"),
        ({"head": "brake"}, "applies to 0 of 2 episodes"),
        ({"head": "brake", "safety_gap": 19.5}, "each, the safety filter acted."),
        ({"reaction_delay": 0.2}, "does not apply to these episodes"),
        ({"head": "extra-urban"}, "does not apply to these episodes"),
    ],
)
def test_the_findings_say_where_the_certificate_applies(road, words):
    comparison = compare(controllers="hinf", episodes=2, budget=0, **road)
    assert words in " ".join(findings.in_brief(comparison))


def test_a_long_recording_gives_a_small_page(tmp_path):
    time = np.arange(0, 7208, 0.1)
    head = Trace(time, 10 + 8 * np.sin(time / 20) * np.sin(time / 333))
    compare(head=head, dt=0.5, controllers="human", budget=0, out=tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 500_000
    assert "--rerun record.json" in (tmp_path / "report.html").read_text()


def test_the_tables_come_as_latex_in_which_labels_stay_text(report, tmp_path):
    comparison, folder = report[0], report[1].parent
    lines = (folder / "summary.tex").read_text().splitlines()
    assert lines[4].startswith(f"human & $-${-comparison.summary['return']['human']:.2f} & ")
    assert lines[6].startswith(r"\textless{}b\textgreater{}\$x\textasciicircum{}\$ \& co")
    assert {line.count(" & ") for line in (lines[2], *lines[4:7])} == {
        len(comparison.keys_in("main"))
    }
    if shutil.which("pdflatex"):
        inputs = "".join(rf"\input{{{folder / name}}}" for name in ("summary.tex", "details.tex"))
        start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        command = ["pdflatex", "-halt-on-error", start + inputs + r"\end{document}"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
