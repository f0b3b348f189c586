"""The pilots and the trip guard drive 100,000 steps as C, as ONNX and in Python.

Each drives its own cars, so a difference in one step is fed back into all later ones.
"""

import ctypes
import re
import subprocess
from collections import deque
from pathlib import Path

import numpy as np
import pytest
from numba import njit

import hinf_pi
from baselines.cli import main
from baselines.controllers import build
from baselines.controllers.pilots import SHIPPED
from baselines.export.programs import cruise_program
from baselines.pilot.file import TrainedPilot
from mixed_traffic_env import Car, InputError, Onboard, make_config
from mixed_traffic_env.support.laws import COVERED, GAP_COVERED

from ... import faulty_radar

CONFIG = make_config("i24-car")
CARS, STEPS, DT = 250, 400, CONFIG.dt  # ONNX takes as long for many cars as for one
SET_SPEEDS = np.linspace(20, 35, CARS)
TUTORIAL = Path(__file__).parents[3] / "docs" / "tutorials" / "car.md"
NAMES = ["pilot", "pilot-connected", "guard"]


def drive(step):
    """Return each step's commands and coverage, with cut-ins, drop-outs and free road."""
    random = np.random.default_rng(0)

    def sometimes(every):
        return random.random(CARS) < DT / every

    speed, gap = random.uniform(0, 25, CARS), random.uniform(40, 80, CARS)
    ahead, acceleration, push, blind = speed.copy(), *np.zeros((3, CARS))
    radar, log = deque(maxlen=3), []
    for _ in range(STEPS):
        new_car = sometimes(40)
        gap = np.where(new_car, 3 + speed * random.uniform(0.4, 5, CARS), gap)
        gap[sometimes(80)] = np.inf
        ahead = np.where(new_car, speed + random.normal(0, 2, CARS), ahead)
        push = np.where(sometimes(4), random.uniform(-2, 1.8, CARS), push)
        ahead = (ahead + push * DT).clip(0, 33)
        noise = random.uniform(-1, 1, (3, CARS)) * [[0.3], [0.08], [0.08]]
        radar.append(np.array([gap, speed, ahead]) + noise)
        blind = np.where(sometimes(30), random.exponential(0.6, CARS), blind - DT)
        seen = np.where((blind > 0) & (random.random((3, CARS)) < 0.8), np.nan, radar[0])
        messages = np.where(
            random.random((CARS, 2)) < 0.1, random.uniform(0, 30, (CARS, 2)), np.nan
        )
        proposed = random.uniform(-2, 3, CARS)
        command, covered = step(proposed, *seen, messages)
        log.append([command, covered, seen[0], new_car])
        acceleration += (command - acceleration) * DT / 0.3
        speed = (speed + acceleration * DT).clip(0, 40)
        gap = gap + (ahead - speed) * DT
    return np.array(log, float).transpose(1, 0, 2)


def one_by_one(step_of_car):
    def step(*columns):
        return np.transpose([step_of_car(*row) for row in zip(range(CARS), *columns, strict=True)])

    return step


@pytest.fixture(scope="module", params=NAMES)
def case(request, tmp_path_factory):
    """Return a controller's name, what to give the command for it, and its drive in Python."""
    name = request.param
    if name != "pilot-connected":
        return name, name, in_python(name)
    # A user's own, in which every weight counts, and so do the messages.
    pilot = TrainedPilot.load(SHIPPED / "pilot-connected-60" / "seed0.npz")
    weights = np.random.default_rng(0).normal(pilot.weights, 0.1).tolist()
    path = tmp_path_factory.mktemp("trained") / "seed0.npz"
    pilot.model_copy(update={"weights": weights}).save(path)
    return name, str(path), in_python(str(path))


def in_python(name):
    if name == "guard":
        law = hinf_pi.guard(None, CONFIG, trip=True).guard_law
        guard, memory = njit(law.step), np.zeros((CARS, law.memory_size))

        def step(i, *readings):
            return guard(law.constants, memory[i], *readings[:4]), memory[i, COVERED]
    else:
        pilot = build(name, CONFIG)[0].policy
        first = Onboard(pilot, CONFIG)
        cars = [first.another() for _ in range(CARS)]

        def step(i, proposed, *readings):
            cars[i].set_speed = SET_SPEEDS[i]
            return cars[i].step(*readings), cars[i].covered

    return drive(one_by_one(step))


def export(name, to, out):
    cap = [] if name == "guard" else ["--max-gap", "60"]
    assert main(["export", name, "--setup", "i24-car", *cap, "--to", to, "--out", str(out)]) == 0


def check(found, expected, tolerance):
    commands, covered, gaps, new_cars = expected
    assert commands.size == 100_000 and np.isfinite(commands).all()
    assert new_cars.sum() > 200 and np.isinf(gaps).sum() > 10_000 and np.isnan(gaps).sum() > 1000
    assert 0.2 < covered.mean() < 0.99 and commands.min() < -3 and commands.max() > 1
    assert np.abs(found[0] - commands).max() <= tolerance
    assert (found[1] == covered).all()


def test_c_drives_as_python_does(case, tmp_path, compiled):
    name, given, expected = case
    export(given, "c", tmp_path)
    library, double = compiled(tmp_path), ctypes.c_double
    assert hasattr(library, "controller_step_connected") == (name == "pilot-connected")
    function = getattr(library, "controller_step" + name.partition("pilot")[2].replace("-", "_"))
    function.restype = double
    states = [(double * 1000)(*[np.nan] * 1000) for _ in range(CARS)]
    for state, set_speed in zip(states, SET_SPEEDS, strict=True):
        library.controller_reset(state, *([] if name == "guard" else [double(set_speed)]))

    def step(i, proposed, gap, speed, speed_ahead, messages):
        arguments = [double(gap), double(speed), double(speed_ahead)]
        if name == "guard":
            arguments.insert(0, double(proposed))
        if name == "pilot-connected":
            arguments.append((double * 2)(*messages))
        return function(states[i], *arguments), library.controller_covered(states[i])

    check(drive(one_by_one(step)), expected, 1e-6)
    assert hinf_pi.verify(tmp_path / "policy.json").gamma <= 1.05


def test_onnx_drives_as_python_does(case, tmp_path, session):
    name, given, expected = case
    export(given, "onnx", tmp_path)
    model = session(tmp_path)
    shapes = {entry.name: entry.shape for entry in model.get_inputs()}
    assert ("messages" in shapes) == (name == "pilot-connected")
    feed = {"memory": np.zeros((CARS, shapes["memory"][1])), "set_speed": SET_SPEEDS}

    def step(*readings):
        feed.update(
            zip(["proposed", "gap", "speed", "speed_ahead", "messages"], readings, strict=True)
        )
        command, covered, feed["memory"] = model.run(None, {key: feed[key] for key in shapes})
        return command, covered

    check(drive(step), expected, 1e-4)


def test_a_trained_pilot_stops_in_the_tutorials_program(tmp_path, monkeypatch, compiled):
    monkeypatch.chdir(tmp_path)
    pilot = TrainedPilot.load(SHIPPED / "pilot-60" / "seed0.npz")
    own = pilot.model_copy(update={"seed": 7, "max_gap": 45.0})
    own.save(tmp_path / "runs" / "pilot" / "seed7.npz")
    page = TUTORIAL.read_text(encoding="utf-8")
    assert main(re.search(r"^mixed-traffic (export .*)", page, re.M)[1].split()) == 0
    assert "training seed 7, for a cap of 45 m" in Path("exported/controller.h").read_text()
    Path("main.c").write_text(re.search(r"```c\n(.*?)```", page, re.S)[1])
    commands = re.search(r"```sh\n(cc .*?)```", page, re.S)[1]
    printed = subprocess.check_output(["sh", "-ec", commands], text=True)
    speed, gap = map(float, re.findall(r"-?\d+\.\d", printed))
    assert speed < 0.1 and 2 < gap < 10


def recorded_faults(first, count):
    """Return Python's runs with faults, slopes and close cut-ins, all of one length."""
    runs = []
    for seed in range(count):
        scene = faulty_radar.random_drive(seed, braking=8)[0]
        scene |= [{}, {"slope": -0.06}, {"slope": 0.03}, {"gap": 6 + scene["speed"] / 3}][seed % 4]
        runs.append(faulty_radar.drive(first.another(), **scene))
    return [run for run in runs if len(run.command) == faulty_radar.STEPS]


def replay_in_c(library, run):
    state, double = (ctypes.c_double * 1000)(), ctypes.c_double
    library.controller_reset(state, double(33))
    library.controller_step.restype = double
    flags = library.controller_covered, library.controller_gap_covered
    rows = [
        [library.controller_step(state, *map(double, row)), *(flag(state) for flag in flags)]
        for row in run.readings.tolist()
    ]
    return np.transpose(rows)


def test_c_and_onnx_meet_every_fault_as_python_does(tmp_path, compiled, session):
    config = make_config("i24-measured")
    runs = recorded_faults(Onboard(build("pilot", config)[0].policy, config), 132)
    expected = np.array([[run.command, run.covered, run.gap_covered] for run in runs])
    assert len(runs) > 110 and (expected[:, 1] != expected[:, 2]).any()
    for to in ("c", "onnx"):
        options = ["--setup", "i24-measured", "--to", to, "--out", str(tmp_path)]
        assert main(["export", "pilot", *options]) == 0
    library, model = compiled(tmp_path), session(tmp_path)
    np.testing.assert_allclose([replay_in_c(library, run) for run in runs], expected, atol=1e-9)
    memory = np.zeros((len(runs), model.get_inputs()[-1].shape[1]))
    for k, readings in enumerate(np.transpose([run.readings for run in runs], (1, 2, 0))):
        feed = dict(zip(["gap", "speed", "speed_ahead"], readings, strict=True))
        feed |= {"set_speed": np.full(len(runs), 33.0), "memory": memory}
        command, covered, memory = model.run(None, feed)
        found = np.transpose([command, covered, memory[:, GAP_COVERED]])
        np.testing.assert_allclose(found, expected[:, :, k], atol=1e-9)


def test_each_cavs_radar_law_drives_in_c_as_in_onboard(tmp_path, compiled):
    path = Path(__file__).parents[2] / "hinf_pi" / "sampled" / "sampled-radar-v2.json"
    policy = hinf_pi.load(path)
    assert main(["export", str(path), "--cav", "3", "--to", "c", "--out", str(tmp_path)]) == 0
    assert "behind the trip guard" not in (tmp_path / "controller.h").read_text()
    (run,) = recorded_faults(Onboard(policy.for_cav(3), policy.model.car()), 1)
    np.testing.assert_allclose(replay_in_c(compiled(tmp_path), run)[0], run.command, atol=1e-9)
    first = Onboard(policy, policy.model.car())
    assert np.abs([first.step(*row) for row in run.readings] - run.command).max() > 0.01


def test_a_trained_pilot_is_exported_for_the_car_that_its_file_records(tmp_path):
    def exported(folder, *options):
        out = tmp_path / folder
        assert (
            main(["export", str(SHIPPED / "pilot-60"), "--to", "c", "--out", str(out), *options])
            == 0
        )
        return hinf_pi.load(out / "policy.json").law.car, (out / "controller.h").read_text()

    (own, header), (stated, _) = exported("own"), exported("stated", "--setup", "i24-car")
    assert own == stated and own.lag == 0.3 and "outside its training" not in header
    changed, _ = exported("changed", "--set", "actuator_lag=0.5")
    assert changed == own.model_copy(update={"lag": 0.5})


def test_a_car_is_exported_as_its_road_is():
    entry = build("pilot", CONFIG)[0]
    for_road, for_car = (cruise_program(entry, road) for road in (CONFIG, Car.of(CONFIG)))
    assert for_car.notes == for_road.notes and for_car.law.step is for_road.law.step
    with pytest.raises(InputError, match="actuator lag of 1 s"):
        cruise_program(entry, Car(max_accel=1.5, actuator_lag=1))


def test_the_pilot_that_listens_by_distance_drives_in_c_as_in_python(tmp_path, compiled):
    road, random, double = make_config("i24-measured"), np.random.default_rng(0), ctypes.c_double
    flags = ["--setup=i24-measured", "--to=c", f"--out={tmp_path}"]
    assert main(["export", "pilot-connected", *flags]) == 0
    library, state = compiled(tmp_path), (double * 1000)()
    library.controller_reset(state, double(33))
    step = library.controller_step_connected
    step.restype = double
    car = Onboard(build("pilot-connected", road)[0].policy, road, set_speed=33)
    gap, speed, commands = 25.0, 10.0, []
    for k in range(2000):
        ahead = 10 + 7 * np.sin(k / 120)
        messages = np.where(random.random(4) < 0.1, random.uniform(0, 20, 4), np.nan)
        in_c = step(state, double(gap), double(speed), double(ahead), (double * 4)(*messages))
        commands.append(car.step(gap, speed, ahead, messages))
        assert in_c == pytest.approx(commands[-1], abs=1e-6)
        gap, speed = gap + DT * (ahead - speed), max(speed + DT * commands[-1], 0)
    assert np.std(commands) > 0.2
