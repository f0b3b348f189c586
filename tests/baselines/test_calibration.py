"""Calibration against drivers whose parameters are known, and on a real platoon."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hinf_pi
from baselines.calibration.command import add_command, calibrate_population
from mixed_traffic_env import InputError, RecordingWarning, Trace, make_config, rollout
from mixed_traffic_env.command_line import run_command
from mixed_traffic_env.humans import platoon_fit
from mixed_traffic_env.humans.platoon_fit import calibrate
from mixed_traffic_env.humans.replay import pairs, replay_errors
from mixed_traffic_env.recordings import PlatoonLog, read_platoon, read_platoons

REAL = Path(__file__).parents[3] / "shared/traces/openacc_zalazone_handling_part26_human.csv"
TRUTH = {
    "ovm": {
        "alpha": (0.45, 0.75),
        "beta": (0.6, 1.05),
        "s_st": (3.5, 6.0),
        "s_go": (38.0, 31.0),
        "v_max": (33.0, 28.0),
    },
    "idm": {"v0": (33, 28), "T": (1.3, 0.9), "a": (1.3, 0.9), "b": (1.9, 1.3), "s0": (3.0, 1.7)},
}
STOP_AND_GO = Trace(np.arange(37) * 10, [*[12, 22, 20, 4, 0, 14, 25, 8, 18] * 4, 12])


def simulate(driver="ovm", head=STOP_AND_GO, sensor_noise=0.0, **fields):
    config = make_config(
        n_vehicles=2, driver=driver, driver_params=TRUTH[driver], head=head, **fields
    )
    (episode,) = rollout(config, None, [0])
    rng = np.random.default_rng(0)
    speed = np.c_[episode.head_velocity, episode.velocity]
    noisy = (rng.normal(x, sensor_noise) for x in (speed, episode.spacing))
    return config, PlatoonLog(episode.time, *noisy)


def assert_recovered(result, driver):
    for name, values in TRUTH[driver].items():
        assert [d.parameters[name] for d in result.drivers] == pytest.approx(values, rel=0.05)


def command(*argv):
    parser = argparse.ArgumentParser()
    add_command(parser.add_subparsers())
    return run_command(parser, ["calibrate", *map(str, argv)])


@pytest.mark.parametrize("fields", [{}, {"ideal": True}, {"integrator": "euler"}])
@pytest.mark.parametrize("stopped", [6, 5])
def test_the_replay_is_the_env(fields, stopped):
    """Behind a head that brakes to a stop, so that every limit acts."""
    head = Trace([0, 2, stopped, 12, 16, 30], [20, 20, 0, 0, 15, 15])
    config, log = simulate(head=head, **fields)
    (ahead, speed), gap = log.speed.T[:2], log.gap[:, 0]
    emergency = speed**2 - ahead**2 > 2 * config.max_brake * (gap + (ahead - speed) * config.dt)
    assert emergency.any() or stopped == 6 or config.ideal
    errors = replay_errors(next(pairs(log)), config, [v[0] for v in TRUTH["ovm"].values()])
    assert np.abs(errors).max() < 1e-6


@pytest.mark.parametrize("driver", TRUTH)
@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_known_parameters_are_recovered(driver, noise):
    _, log = simulate(driver, sensor_noise=noise, driver_noise=noise)
    result = calibrate(log, make_config(driver=driver))
    assert_recovered(result, driver)
    assert all(d.fitted.gap < 0.2 * d.nominal.gap for d in result.drivers)


def test_sparse_samples_with_holes():
    _, log = simulate()
    kept = (np.arange(len(log.time)) % 5 == 0) & (np.abs(log.time - 100) > 15)
    gap = np.where(np.abs(log.time - 200)[:, None] < 10, np.nan, log.gap)
    sparse = PlatoonLog(log.time[kept], log.speed[kept], gap[kept])
    assert_recovered(calibrate(sparse, make_config()), "ovm")


def test_the_held_out_part_does_not_touch_the_fit():
    _, log = simulate(sensor_noise=0.05)
    spoilt = PlatoonLog(log.time, log.speed, log.gap + 5 * (log.time >= 252)[:, None])
    first, second = (calibrate(each, make_config()) for each in (log, spoilt))
    assert first.config == second.config
    assert second.drivers[0].fitted.gap > 4 > first.drivers[0].fitted.gap


def test_small_waves_leave_the_ends_of_the_curve_loose():
    _, log = simulate(head="sine", head_options={"amplitude": 1}, sensor_noise=0.1)
    assert all(d.is_loose("s_st") for d in calibrate(log, make_config()).drivers)


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({"head": "steady"}, {}, "steady speed"),
        ({"duration": 10}, {}, "needs 20 s"),
        ({}, {"holdout": 1.0}, "--holdout"),
        ({}, {"tolerance": -0.1}, "--tolerance"),
        ({}, {"cavs": [4]}, "from 1 to 3"),
    ],
)
def test_refusals(fields, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(simulate(**fields)[1], make_config(), **options)


def test_an_interrupt_keeps_the_finished_drivers(monkeypatch):
    fit = platoon_fit.fit_driver

    def first_only(training, *rest):
        if training.car > 1:
            raise KeyboardInterrupt
        return fit(training, *rest)

    monkeypatch.setattr(platoon_fit, "fit_driver", first_only)
    with pytest.warns(RecordingWarning, match="1 of 2"):
        assert calibrate(simulate()[1], make_config()).config.n_vehicles == 2


def test_the_command_writes_a_setup_that_holds_every_driver(tmp_path, capsys):
    simulate()[1].save(tmp_path / "log.csv")
    assert command(tmp_path / "log.csv", "--out", tmp_path / "d.toml", "--cavs", "3,1") == 0
    assert "held-out 252-360 s" in capsys.readouterr().out
    config = make_config(tmp_path / "d.toml")
    assert (config.n_vehicles, config.cavs) == (4, (1, 3))
    for name, values in TRUTH["ovm"].items():
        assert config.parameters[name][[1, 3]] == pytest.approx(values, rel=0.05)
        ranges = np.outer(values, [0.9, 1.1])
        assert config.parameter_bounds[name][[1, 3]] == pytest.approx(ranges, rel=0.01)
    assert command(tmp_path / "log.csv", "--out", tmp_path / "log.csv") == 1
    assert "the recording itself" in capsys.readouterr().err


@pytest.mark.skipif(not REAL.exists(), reason="the real recordings are absent")
def test_real_drivers_beat_the_nominal_one_and_get_a_certificate():
    result = calibrate(read_platoon(REAL), make_config())
    drivers = result.drivers
    assert [d.car for d in drivers] == [3, 4, 5, 6, 7, 8, 11]
    assert np.mean([d.fitted.gap for d in drivers]) < 0.8 * np.mean(
        [d.nominal.gap for d in drivers]
    )
    assert all(d.fitted.speed < d.nominal.speed for d in drivers)
    policy = hinf_pi.learn(result.config, robust=True, progress=False).policy
    assert policy.certified and not policy.caveats(result.config)


def traffic_file(path, config):
    """Save an episode as NGSIM would: in feet, from front to front, and shuffled."""
    (episode,) = rollout(config, None, [0])
    speed, frames = np.c_[episode.head_velocity, episode.velocity], np.arange(len(episode.time))
    headway = np.c_[0 * frames, episode.spacing + 4.5]
    cars = (
        pd.DataFrame({"v_Vel": v, "Space_Headway": h, "v_Length": 4.5})
        .div(0.3048)
        .assign(Vehicle_ID=car + 1, Frame_ID=frames, Preceding=car)
        for car, (v, h) in enumerate(zip(speed.T, headway.T, strict=True))
    )
    pd.concat(cars).sample(frac=1, random_state=0).to_csv(path, index=False)
    return episode.parameters


def population_file(path, ranges):
    config = make_config(
        n_vehicles=6, head=STOP_AND_GO, duration=80, random_drivers=True, driver_ranges=ranges
    )
    return traffic_file(path, config)


def test_a_data_set_gives_a_population_whose_ranges_are_certified(tmp_path, capsys):
    truth = population_file(tmp_path / "n.csv", {"alpha": (0.3, 0.9), "s_go": (28, 42)})
    assert command(tmp_path / "n.csv", "--out", tmp_path / "d.toml") == 0
    config = make_config(tmp_path / "d.toml")
    for name in "alpha", "s_go":
        values = [*truth[name], *np.median(truth[name]) * np.array([0.9, 1.1])]
        ends = min(values), max(values)
        assert config.driver_ranges[name] == pytest.approx(ends, rel=0.01)
    result = hinf_pi.learn(config, robust=True, progress=False)
    assert result.policy.certified
    assert f"gamma = {result.gamma:.3g}" in " ".join(capsys.readouterr().out.split())


def test_only_the_range_that_is_too_wide_is_narrowed(tmp_path, monkeypatch):
    truth = population_file(tmp_path / "n.csv", {"alpha": (0.2, 1.2)})
    limit, learn = 1.02 * np.ptp(np.sort(truth["alpha"])[1:-1]), hinf_pi.learn

    def choosy(config, **options):
        if np.ptp(config.driver_ranges["alpha"]) > limit:
            raise hinf_pi.LearningError("too wide")
        return learn(config, **options)

    monkeypatch.setattr(hinf_pi, "learn", choosy)
    population = calibrate_population(read_platoons(tmp_path / "n.csv"), make_config())
    assert population.shares == dict.fromkeys(TRUTH["ovm"], 0.9) | {"alpha": 0.65}
    assert population.gamma == learn(population.config, robust=True, progress=False).gamma


def test_a_parameter_on_its_bound_is_named(tmp_path, capsys):
    drivers = {"alpha": 0.6, "beta": 0.001}
    traffic_file(tmp_path / "n.csv", make_config(n_vehicles=1, head="sine", driver_params=drivers))
    assert command(tmp_path / "n.csv", "--out", tmp_path / "d.toml") == 0
    assert "beta ends on its bound for car 1: the lowest" in capsys.readouterr().out
