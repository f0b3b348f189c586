"""`validate`, and `calibrate` on a field and on a car's own radar log."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from baselines.cli import main
from mixed_traffic_env import InputError, Trace, make_config, read_platoon, rollout, save_setup
from mixed_traffic_env.humans import experiments, field_fit, following
from mixed_traffic_env.recordings.speed_field import SpeedField

I24 = Path(__file__).parents[3] / "shared" / "traces" / "i24"
LAYOUT = ["--cell=25,4", "--speed-unit=m/s", "--first-row=upstream"]
TRUE = {"v0": 35, "T": 1.4, "a": 1.4, "b": 2, "s0": 2}
QUICK = {"driver": "idm", "driver_noise": 0, "dt": 0.5, "message_delay": 0}


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(experiments, "MEASURING", 100.0)


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    """The field of a long platoon of known drivers."""
    time = np.arange(2600.0)
    head = Trace(time, 8 + 4 * np.sin(time / 17) + 2.5 * np.sin(time / 41))
    road = make_config("i24", **QUICK, driver_params=TRUE, head=head, n_vehicles=700)
    (episode,) = rollout(road, None, [0])
    grid = SpeedField(np.zeros((60, 650), np.float32), (25.0, 4.0))
    path = tmp_path_factory.mktemp("field") / "<b>known.npy"
    np.save(path, following.both_fields(grid, 0, episode)[1][:, 75:325])
    return str(path)


def test_the_drivers_who_made_a_field_pass_and_others_fail(known, capsys):
    for name, changes in ("true", {}), ("other", {"T": 0.9, "a": 0.6}):
        save_setup(make_config("i24", **QUICK, driver_params=TRUE | changes), f"{name}.toml")
        assert main(["validate", known, *LAYOUT, "--setup", f"{name}.toml", "--out", name]) == 0
    true, other = capsys.readouterr().out.split("Report:")[:2]
    for check in ("speed's deviation", "rms acceleration", "fuel", "wave speed"):
        assert f"pass  {check}" in true
    assert "FAIL  behind a steady leader: They are too steady" in true
    assert "FAIL  rms acceleration" in other and "FAIL  wave speed" in other
    page = Path("true/validation.html").read_text()
    assert page.count("<img") == 2 and "&lt;b&gt;known" in page and "<b>known" not in page


def test_a_users_own_driver_is_checked_without_a_field(capsys):
    Path("mine.py").write_text("def law(s, v, ahead, k=0.3): return k * (s - 2 - v) + ahead - v")
    assert main(["validate", "--setup=paper", "--driver=mine:law", "--dt=0.5"]) == 0
    said = capsys.readouterr().out
    assert "of 3 checks" in said and "No field was given" in said


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("validate FIELD --cell=25,4", "give --speed-unit and --first-row"),
        ("validate --since=100", "--since is about a field"),
        ("validate --set theta_u=2", "does not concern the humans"),
        ("validate FIELD LAYOUT --since=990", "crosses its 1,500 m"),
        ("calibrate FIELD", "read_field (--cell)"),
        ("calibrate FIELD LAYOUT --pairs=3", "--pairs is for recordings of cars"),
        ("calibrate FIELD LAYOUT --driver=idm --ring", "needs a wandering driver"),
        ("calibrate FIELD LAYOUT --setup=paper", "give --vehicle-length"),
        ("calibrate FIELD LAYOUT --holdout=0.9", "a lower --holdout"),
    ],
)
def test_what_would_not_apply_is_refused(words, message, known, capsys):
    given = {"FIELD": [known], "LAYOUT": LAYOUT}
    assert main([part for word in words.split() for part in given.get(word, [word])]) == 1
    assert message in capsys.readouterr().err


def test_a_fit_finds_the_wave_speed_and_takes_any_number_of_cars(known, capsys, monkeypatch):
    monkeypatch.setattr(field_fit, "_MOST_TRIALS", 3)
    monkeypatch.setattr(following, "_MOST_DRIVES", 6)
    save_setup(make_config("i24", **QUICK, driver_params=TRUE | {"T": 1, "a": 1}), "base.toml")
    assert main(["calibrate", known, *LAYOUT, "--setup=base.toml", "--out=fit.toml"]) == 0
    said = capsys.readouterr().out
    assert "pass  wave speed" in said and "pass  rms acceleration" in said
    fitted = make_config("fit.toml", n_vehicles=7).driver_params
    assert (5 + fitted["s0"]) / fitted["T"] == pytest.approx(5, rel=0.1)


def test_ctrl_c_keeps_the_best_trial_and_no_fitted_drive_reaches_the_held_out(known, monkeypatch):
    def residuals(config, *_):
        if len(tried) == 4:
            raise KeyboardInterrupt
        tried.append(config.driver_params)
        return np.array([10 * (config.driver_params["T"] - 2)])

    tried, field = [], SpeedField(np.load(known), (25.0, 4.0))
    monkeypatch.setattr(field_fit, "_residuals", residuals)
    fitted, held_out = field_fit.split_starts(field, 0.3)
    with pytest.warns(UserWarning, match="interrupted"):
        config = field_fit.fit_field(field, fitted, make_config("i24"), ring=False)
    assert config.driver_params["T"] == 1.04
    assert max(t + field.drive(t).duration for t in fitted) <= min(held_out)


@pytest.fixture(scope="module")
def log():
    """A known driver, in front of whom a car cuts in, and whose radar is blind for a while."""
    time = np.arange(201.0)
    head = Trace(time, 10 + 8 * np.sin(np.pi * time / 25) * np.cos(time / 70))
    road = make_config(driver="idm", driver_params=TRUE, n_vehicles=1, head=head)
    (first,) = rollout(road, None, [0])
    begin = {"spacing": first.spacing[-1] / 2, "velocity": first.velocity[-1]}
    (second,) = rollout(road, None, [0], start=begin)
    speed, gap, ahead = (
        np.concatenate([np.ravel(getattr(part, name)) for part in (first, second)])
        for name in ("velocity", "spacing", "head_velocity")
    )
    gap[500:600] = 252
    columns = {"speed_kmh": 3.6 * speed, "gap_m": gap, "relative_speed_mps": ahead - speed}
    return pd.DataFrame({"time_s": np.arange(len(gap)) / 10} | columns)


@pytest.mark.parametrize("dropped", [[], ["relative_speed_mps"]])
def test_a_radar_log_gives_its_driver(log, dropped):
    log.drop(columns=dropped).to_csv("radar.csv", index=False)
    lost = np.isnan(read_platoon("radar.csv").gap[:, 0])
    assert lost[[550, 2000, 2001]].all() and lost.mean() < 0.07
    assert main(["calibrate", "radar.csv", "--driver=idm"]) == 0
    fitted = make_config("drivers.toml", n_vehicles=9).parameters
    assert (fitted["T"][-1], fitted["a"][-1]) == pytest.approx((1.4, 1.4), rel=0.06)


def test_a_speed_difference_with_the_other_sign_is_refused(log):
    log.assign(relative_speed_mps=-log.relative_speed_mps).to_csv("radar.csv", index=False)
    with pytest.raises(InputError, match="the speed ahead less the car's own"):
        read_platoon("radar.csv")


@pytest.mark.skipif(not I24.exists(), reason="the recordings are not here")
@pytest.mark.filterwarnings("ignore:.*loses its target")
def test_circles_logs_are_read_as_they_are():
    for path in I24.glob("*.csv"):
        log = read_platoon(path)
        assert np.isnan(log.gap).mean() < 0.4 and np.nanmax(log.speed[:, 1]) < 40
