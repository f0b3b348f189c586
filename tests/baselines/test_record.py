import json
from pathlib import Path

import pandas as pd
import pytest

from baselines import compare
from baselines.cli import main
from baselines.contest import record
from mixed_traffic_env import Trace

FIXTURE = Path(__file__).parent / "fixtures" / "record_v1.json"


@pytest.fixture(autouse=True)
def _in_scratch_without_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("baselines.report.pictures.draw", lambda comparison: {})


def edited(change):
    data = json.loads(FIXTURE.read_text())
    change(data)
    Path("edited.json").write_text(json.dumps(data))
    return main(["compare", "--rerun", "edited.json"])


def test_the_page_alone_reruns_to_the_same_numbers(capsys):
    head = Trace([0, 5, 20], [15, 9, 14], "</script>")
    options = {"head": head, "driver_noise": 0.2, "episodes": 3, "seed": 4, "budget": 40, "dt": 0.2}
    compare(controllers="human,hinf", out="first", **options)
    Path("first/report.html").rename("page.html")
    assert main(["compare", "--rerun", "page.html", "--out", "second"]) == 0
    assert "The numbers are the recorded ones" in capsys.readouterr().out
    for name in ("episodes.csv", "differences.csv", "worst-case/hinf.csv"):
        assert Path("first", name).read_bytes() == Path("second", name).read_bytes()


def test_a_rerun_never_overwrites_its_record():
    compare(controllers="human", episodes=1, budget=0, out="results")
    assert main(["compare", "--rerun", "results/record.json"]) == 0
    assert len(pd.read_csv("results/rerun/episodes.csv")) == 1


def test_a_version_1_record_reruns():
    assert main(["compare", "--rerun", str(FIXTURE)]) == 0


@pytest.mark.parametrize(
    ("label", "factor", "status"),
    [("hinf", 1 + 1.3e-3, 0), ("hinf", 1.01, 1), ("human", 1 + 1e-5, 1)],
)
def test_a_learned_design_is_compared_at_the_accuracy_that_it_has(label, factor, status, capsys):
    compare(controllers=label, episodes=1, budget=0, duration=10, out="first")
    data = json.loads(Path("first/record.json").read_text())
    data["controllers"][0]["figures"]["min_gap_m"] *= factor
    Path("moved.json").write_text(json.dumps(data))
    assert main(["compare", "--rerun", "moved.json"]) == status
    assert "may be the cause" not in capsys.readouterr().err


def test_an_older_record_is_not_held_to_figures_that_were_corrected_since():
    options = {"head": Trace([0, 30], [20, 10]), "energy": "electric", "budget": 0}
    comparison = compare(controllers="human", out="first", **options)
    stored = record.read("first")
    stored.controllers[0].figures.update(cav_max_brake_mps2=5.0, energy_per_km=-20.0)
    assert not stored.check(comparison)[0]
    stored.metrics = None
    same, said = stored.check(comparison)
    assert same and "Not checked" in said and "energy_per_km" in said


def test_a_released_record_of_an_suv_at_rest_reruns_and_still_checks_the_rest(capsys):
    released = FIXTURE.with_name("record_v1_suv_at_rest.json")
    assert main(["compare", "--rerun", str(released), "--out", "again"]) == 0
    assert "defined otherwise then: energy, energy_per_km, fuel_ml, return" in " ".join(
        capsys.readouterr().out.split()
    )
    then, now = (record.read(path).controllers[0].figures for path in (released, "again"))
    assert now["energy"] < 0.97 * then["energy"]
    for change in ({"format_version": 2}, {"seeds": [7]}):
        Path("edited.json").write_text(json.dumps(json.loads(released.read_text()) | change))
        assert main(["compare", "--rerun", "edited.json"]) == 1


def test_a_version_2_record_reruns():
    assert main(["compare", "--rerun", str(FIXTURE.with_name("record_v2.json"))]) == 0


def test_a_changed_number_fails_the_rerun(capsys):
    assert edited(lambda data: data["controllers"][1]["figures"].update(fuel_ml=1.0)) == 1
    assert "initial's fuel_ml was 1.0" in capsys.readouterr().err


@pytest.mark.parametrize(
    "spec", ["mine:Policy", "model.zip", None, "mine:Policy+guard", "sb3:runs"]
)
def test_a_record_cannot_choose_code_to_run(spec, capsys):
    assert edited(lambda data: data["controllers"][1].update(spec=spec)) == 1
    assert "--controllers" in capsys.readouterr().err
    assert main(["compare", "--rerun", "edited.json", "--controllers", "human,initial"]) == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data.update(format_version=3), "upgrade"),
        (lambda data: data.clear(), "holds no record"),
        (lambda data: data.pop("seeds"), "seeds: Field required"),
        (lambda data: data["config"].update(dt=-1), "dt=-1"),
    ],
)
def test_a_foreign_or_damaged_record_gets_one_line(change, words, capsys):
    assert edited(change) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_options_that_the_record_settles_are_refused(capsys):
    assert main(["compare", "--rerun", str(FIXTURE), "--head", "brake"]) == 1
    assert "--head cannot go with --rerun" in capsys.readouterr().err
