"""`Fleet` in a small town, and on a straight road against closed forms."""

import gzip
import math
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lsim

import hinf_pi
from mixed_traffic_env import Connected, InputError, Link, Onboard, make_config
from mixed_traffic_env.onboard.car import step_together
from mixed_traffic_env.road.car import Car
from mixed_traffic_env.sumo import Fleet

libsumo = pytest.importorskip("libsumo")
traci = pytest.importorskip("traci")

CAR = make_config("i24-car", n_vehicles=1, cavs=[1], observation="radar", cav_gap=(10, 1))
TOWN = Path(__file__).with_name("town.net.xml")
STRAIGHT = """<net version="1.20"><edge id="road" from="a" to="b">
<lane id="road_0" index="0" speed="30" length="9000" shape="0,0 9000,0"/></edge>
<junction id="a" type="dead_end" x="0" y="0" incLanes="" intLanes=""/>
<junction id="b" type="dead_end" x="9000" y="0" incLanes="" intLanes=""/></net>"""
TYPES = '<vType id="cav" speedDev="0" tau="0.5"/><vType id="human" speedDev="0"/>'
TRAFFIC = """
<flow id="cav" type="cav" from="fast" to="out" period="11" end="90" departLane="random"/>
<flow id="human" type="human" from="fast" to="out" period="17" end="90" departLane="random"/>
<flow id="major" type="human" from="north" to="south" probability="0.15" end="200"/>"""


def follow(observation):
    gap, speed, speed_ahead = observation
    return [(0.1 * (gap - 5 - 1.5 * speed) + 0.6 * (speed_ahead - speed)) / 5]


def full_throttle(observation):
    return [1.0]


def row(*types, gap=60):
    """Cars named 0, 1, ... from the front, on the straight road at 20 m/s."""
    return "".join(
        f'<vehicle id="{k}" type="{kind}" depart="0" departPos="{1000 - k * (gap + 5)}" '
        'departSpeed="20"><route edges="road"/></vehicle>'
        for k, kind in enumerate(types)
    )


@pytest.fixture
def command(tmp_path):
    def write(cars, *options, net=None, step=0.1, ballistic=True):
        (tmp_path / "straight.xml").write_text(STRAIGHT)
        (tmp_path / "cars.xml").write_text(f"<routes>{TYPES}{cars}</routes>")
        files = ["-n", net or tmp_path / "straight.xml", "-r", tmp_path / "cars.xml"]
        steps = ["--step-length", step, "--step-method.ballistic", ballistic]
        return ["sumo", *map(str, [*files, *steps, *options]), "--no-warnings"]

    yield write
    libsumo.close()


@pytest.fixture
def calls(monkeypatch):
    """Each Onboard's calls, as rows of gap, speed, speed ahead, the messages and the command."""
    rows = {}

    def noted(cars, set_speeds, readings, messages):
        commands, covered = step_together(cars, set_speeds, readings, messages)
        for car, *parts in zip(cars, readings, messages, commands, strict=True):
            rows.setdefault(car, []).append(np.hstack(parts))
        return commands, covered

    monkeypatch.setattr("mixed_traffic_env.sumo.fleet.step_together", noted)
    return rows


def drive(fleet, steps, sumo=libsumo):
    for step in range(steps):
        fleet.step()
        sumo.simulationStep()
        yield step


@pytest.mark.parametrize("step_length", [0.1, 0.05])
def test_the_cars_have_the_set_ups_delay_noise_and_lag(command, calls, step_length):
    libsumo.start(command(row("human", "cav"), step=step_length))
    libsumo.simulationStep()
    vehicle, fleet, truth = libsumo.vehicle, Fleet(libsumo, follow, CAR), []
    each = round(0.1 / step_length)
    for step in drive(fleet, 600 * each):
        vehicle.setSpeed("0", 20 + 4 * math.sin(step * step_length / 4))
        gap = vehicle.getLanePosition("0") - vehicle.getLanePosition("1") - 5
        truth.append([gap, vehicle.getSpeed("1"), vehicle.getSpeed("0")])
    truth, (seen,) = np.array(truth[each - 1 :: each]), map(np.array, calls.values())
    errors = seen[3:, :3] - truth[:-3]  # truth starts one step on, and the radar is two late
    assert errors.std(axis=0) == pytest.approx([0.2, 0.05, 0.05], rel=0.12)
    assert np.abs(errors.mean(axis=0)).max() < 0.03
    lagged = lsim(([1], [0.3, 1, 0]), seen[:, -1], np.arange(600) / 10, interp=False)[1]
    np.testing.assert_allclose(truth[:-1, 1], 20 + lagged[1:], atol=1e-6)
    assert fleet.cars == ["1"] and fleet.overruled == 0 and fleet.coverage == 0


@pytest.mark.parametrize(("ballistic", "guarded"), [(True, True), (False, False)])
def test_limits_signals_and_junctions_hold_against_full_throttle(command, ballistic, guarded):
    controller = hinf_pi.guard(full_throttle, CAR, trip=True) if guarded else full_throttle
    libsumo.start(command(TRAFFIC, "--collision.check-junctions", net=TOWN, ballistic=ballistic))
    vehicle, fleet = libsumo.vehicle, Fleet(libsumo, controller, CAR)
    lanes, waited, changes, hardest = {}, set(), 0, 0
    for _ in drive(fleet, 3000):
        assert libsumo.simulation.getCollidingVehiclesNumber() == 0
        red = libsumo.trafficlight.getRedYellowGreenState("light") == "r"
        for name in set(fleet.cars) & set(vehicle.getIDList()):
            lane, speed = vehicle.getLaneID(name), vehicle.getSpeed(name)
            assert name.startswith("cav") and speed <= libsumo.lane.getMaxSpeed(lane) + 1e-6
            before = lanes.get(name, lane)
            assert not (red and before.startswith("fast") and not lane.startswith("fast"))
            changes += {before, lane} == {"fast_0", "fast_1"}
            lanes[name], hardest = lane, min(hardest, vehicle.getAcceleration(name))
            if speed < 0.1 and vehicle.getLanePosition(name) > 200:
                waited.add(vehicle.getRoadID(name))
    assert len(lanes) == 9 and fleet.cars == [] and libsumo.simulation.getMinExpectedNumber() == 0
    assert waited == {"fast", "slow"} and changes > 0 and fleet.overruled > 0.02
    assert hardest >= -9  # the type's emergencyDecel


def test_the_proof_covers_only_a_car_that_has_obeyed_it_behind_this_leader(command):
    safe = hinf_pi.guard(follow, CAR, trip=True)

    def run(ballistic=True, overrule_at=None, remove_at=None):
        libsumo.start(command(row("human", "human", "cav", gap=40), ballistic=ballistic))
        libsumo.simulationStep()
        vehicle, fleet = libsumo.vehicle, Fleet(libsumo, safe, CAR)
        for name in "01":
            vehicle.setSpeed(name, 20)
        for step in drive(fleet, 301):
            vehicle.setTau("2", 2.5 if step == overrule_at else 0.5)
            if step == remove_at:
                vehicle.remove("1")
        return fleet.coverage, round(300 * fleet.overruled)

    assert run() == (1, 0) and run(ballistic=False) == (0, 0)
    assert run(overrule_at=99) == (pytest.approx(1 / 3), 1)
    assert run(overrule_at=99, remove_at=199) == (pytest.approx(2 / 3, abs=0.02), 1)


def test_cars_may_teleport_park_vanish_and_change_their_type(command):
    parks = """<trip id="parks" type="cav" from="fast" to="out" depart="0">
        <stop lane="fast_0" endPos="100" duration="10" parking="true"/></trip>"""
    libsumo.start(command(parks + TRAFFIC, "--time-to-teleport", 4, net=TOWN))
    vehicle, fleet, teleported = libsumo.vehicle, Fleet(libsumo, follow, CAR), set()
    parked = []
    for step in drive(fleet, 2500):
        teleported.update(libsumo.simulation.getStartingTeleportIDList())
        if step == 100:
            vehicle.setMaxSpeed("cav.0", 20)  # gives it a type of its own
        elif step == 130:
            assert {"cav.0", "cav.1"} <= set(fleet.cars) and "human.0" not in fleet.cars
            vehicle.setType("cav.0", "human")
            vehicle.setType("human.0", "cav")
            vehicle.remove("cav.1")
        elif step == 145:
            assert "human.0" in fleet.cars and not {"cav.0", "cav.1"} & set(fleet.cars)
            assert vehicle.getSpeedMode("cav.0") == 31
        if "parks" in vehicle.getIDList():
            parked.append((vehicle.isStoppedParking("parks"), "parks" in fleet.cars))
    assert (True, False) in parked and parked[-1] == (False, True)
    assert any(name.startswith("cav") for name in teleported)
    assert libsumo.simulation.getMinExpectedNumber() == 0


def test_a_car_hears_the_next_two_cars_of_the_fleet_on_its_controllers_link(command, calls):
    config = make_config("i24-car")
    link = Link()  # each second, 0.5 s late, a fifth lost
    connected = Connected(lambda *radar: 5 * follow(radar[:3])[0], config, link)
    libsumo.start(command(row("cav", "human", "cav", "human", "human", "cav", "cav")))
    libsumo.simulationStep()
    list(drive(Fleet(libsumo, connected, config), 600))
    seen = np.array(list(calls.values()))
    sent, heard = seen[:, ::10, 1], seen[:, 3::10, 3:5]
    assert np.isfinite(seen[..., 3:5]).sum() == np.isfinite(heard).sum()
    assert np.isnan(heard[0]).all() and np.isnan(heard[1, :, 1]).all()
    due = np.concatenate([sent[:-1], sent[:-2]])
    got = np.concatenate([heard[1:, :, 0], heard[2:, :, 1]])
    np.testing.assert_array_equal(got[np.isfinite(got)], due[np.isfinite(got)])
    assert np.isnan(got).mean() == pytest.approx(0.2, abs=0.07)


def test_traci_gives_what_libsumo_does(command):
    def positions(sumo):
        list(drive(Fleet(sumo, follow, CAR, seed=3), 400, sumo))
        return {name: sumo.vehicle.getDistance(name) for name in sumo.vehicle.getIDList()}

    options, port = command(TRAFFIC, net=TOWN), traci.getFreeSocketPort()
    # The extra brings no `sumo` program, but libsumo serves TraCI too.
    serve = "import sys, libsumo; libsumo.start(sys.argv[1:]); libsumo.simulationStep(1e3)"
    server = subprocess.Popen([sys.executable, "-c", serve, *options, "--remote-port", str(port)])
    try:
        connection = traci.connect(port, 600, "localhost", server, waitBetweenRetries=0.1)
        served = positions(connection)
        connection.close(wait=False)  # this server does not end by itself
    finally:
        server.kill()
        server.wait()
    libsumo.start(options)
    assert served == positions(libsumo) and "cav.2" in served


def test_what_cannot_be_driven_is_refused(command):
    for sumo in libsumo, traci, None:
        with pytest.raises(InputError, match=r"after its start\(\)"):
            Fleet(sumo, follow, CAR)
    for step_length in 1, 0.04:
        libsumo.start(command("", step=step_length))
        with pytest.raises(InputError, match=r"--step-length 0\.1"):
            Fleet(libsumo, follow, CAR)
    libsumo.start(command(""))
    with pytest.raises(InputError, match="did you mean 'cav'"):
        Fleet(libsumo, follow, CAR, vehicle_type="cavs")
    with pytest.raises(InputError, match="seed=-1"):
        Fleet(libsumo, follow, CAR, seed=-1)
    for skipped in 0, 2:
        fleet = Fleet(libsumo, follow, CAR)
        fleet.step()
        for _ in range(skipped):
            libsumo.simulationStep()
        with pytest.raises(InputError, match="once before each"):
            fleet.step()


def test_a_connected_law_hears_the_car_at_each_channels_distance(command, calls):
    libsumo.start(command(row("cav", *["human"] * 14, "cav", *["human"] * 9, "cav", gap=30)))
    libsumo.simulationStep()
    list(drive(Fleet(libsumo, Connected(lambda gap, speed, ahead, heard: 0.0, CAR), CAR), 100))
    first, second, last = map(np.array, calls.values())
    for channel, sender in [(3, second), (4, first), (5, first)]:  # 10, 25 and 50 cars ahead
        heard = last[3::10, channel]
        assert np.isfinite(heard).sum() > 4
        assert np.all((heard == sender[::10, 1]) | np.isnan(heard))
    assert np.isnan(last[:, 6]).all() and np.isnan(first[:, 3:7]).all()


FLOW = '<flow id="f" type="mix" begin="{0}" number="10" period="3" from="road" to="road"/>'
MIX = '<vTypeDistribution id="mix"><vType id="a"/><vType id="b"/></vTypeDistribution>'
LATER = "".join(f'<trip id="{t}" depart="{t}" from="road" to="road"/>' for t in (0, 5, 10))


@pytest.mark.parametrize(
    "cars",
    [
        MIX + FLOW.format(0),
        '<vTypeDistribution id="mix" vTypes="cav human"/>' + FLOW.format(0),
        LATER + '<vType id="mix"/>' + FLOW.format(15),
        LATER + MIX + FLOW.format(15),
    ],
    ids=["distribution", "by reference", "late type", "late distribution"],
)
def test_it_drives_a_distributions_members_and_a_type_that_is_declared_late(command, cars):
    options = command(cars, "--route-steps", 1)
    packed = Path(options[4] + ".gz")
    packed.write_bytes(gzip.compress(Path(options[4]).read_bytes()))
    libsumo.start([*options[:4], str(packed), *options[5:]])
    fleet = Fleet(libsumo, follow, Car(), "mix")
    list(drive(fleet, 500))
    assert sorted(fleet.cars) == [f"f.{k}" for k in range(10)]


def test_it_refuses_meso_and_warns_if_it_never_drove(command):
    libsumo.start(command(row("cav"), "--mesosim"))
    with pytest.raises(InputError, match="--mesosim"):
        Fleet(libsumo, follow, CAR)
    for ending in "read", "dropped":
        libsumo.start(command(row("human")))
        fleet = Fleet(libsumo, follow, CAR)
        list(drive(fleet, 5))
        with pytest.warns(UserWarning, match="driven no car"):
            fleet = fleet.coverage if ending == "read" else None


@pytest.mark.parametrize(
    ("setting", "warns"), [('actionStepLength="1"', 1), ('carFollowModel="IDM"', 1), ("", 0)]
)
def test_it_warns_once_of_a_type_that_does_not_obey(command, setting, warns):
    libsumo.start(command(f'<vType id="mine" {setting}/>' + row("human", "mine", gap=100)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        list(drive(Fleet(libsumo, follow, CAR, "mine"), 400))
    assert ["Krauss" in str(one.message) for one in caught] == [True] * warns


@pytest.mark.parametrize("braking", [4.9, 8])
def test_braking_ahead_beyond_the_claim_is_not_covered(command, braking):
    libsumo.start(command(row("human", "cav", gap=80)))
    libsumo.simulationStep()
    libsumo.vehicle.setSpeedMode("0", 0)
    fleet = Fleet(libsumo, hinf_pi.guard(follow, CAR, trip=True), CAR)
    libsumo.vehicle.setSpeed("0", 20)
    for step in drive(fleet, 201):
        libsumo.vehicle.setSpeed("0", 20 - braking * 0.1 * min(max(step - 99, 0), 2))
    assert fleet.overruled == 0
    assert fleet.coverage == pytest.approx(1 if braking < 5 else 0.5, abs=0.015)


def test_the_guard_starts_again_behind_another_car_that_is_hardly_closer(command, monkeypatch):
    libsumo.start(command(row("human", "cav", gap=40)))
    libsumo.simulationStep()
    vehicle, fleet = libsumo.vehicle, Fleet(libsumo, hinf_pi.guard(follow, CAR, trip=True), CAR)
    starts, new_target = [], Onboard.new_target
    monkeypatch.setattr(Onboard, "new_target", lambda car: (starts.append(step), new_target(car)))
    step = -1
    for step in drive(fleet, 100):
        if step == 50:
            at, speed = vehicle.getLanePosition("0"), vehicle.getSpeed("0")
            vehicle.remove("0")
            vehicle.add("new", vehicle.getRouteID("1"), "human", departSpeed=str(speed))
            vehicle.moveTo("new", "road_0", at - 1.5)
    assert starts == [-1, 52]  # as the radar's delay of two steps ends


@pytest.mark.parametrize("ahead_by", [1, 4])
def test_with_sublanes_it_sees_past_a_motorcycle_alongside(command, calls, ahead_by):
    cars = '<vType id="bike" vClass="motorcycle" width="0.8"/>' + "".join(
        f'<vehicle id="{kind}" type="{kind}" depart="0" departPos="{at}" departPosLat="{side}" '
        'departSpeed="20"><route edges="road"/></vehicle>'
        for kind, at, side in [
            ("human", 145, 0),
            ("bike", 100 + ahead_by, 1.15),
            ("cav", 100, -0.65),
        ]
    )
    libsumo.start(command(cars, "--lateral-resolution", 0.4))
    libsumo.simulationStep()
    assert libsumo.vehicle.getLeader("cav", 100)[0] == "bike"
    Fleet(libsumo, follow, CAR).step()
    (((gap, *_),),) = calls.values()
    assert gap == pytest.approx(40, abs=0.8)
