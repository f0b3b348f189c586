"""Corridors against SUMO's own outputs, and their env against PettingZoo's tests."""

import multiprocessing
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from mixed_traffic_env import InputError
from mixed_traffic_env.energy import suv
from mixed_traffic_env.sumo import agents as part
from mixed_traffic_env.sumo import corridor_env
from mixed_traffic_env.sumo.agents import Agents
from mixed_traffic_env.sumo.corridors import corridor_of
from mixed_traffic_env.sumo.meter import Meter
from mixed_traffic_env.sumo.traffic import running

libsumo = pytest.importorskip("libsumo")
zoo = pytest.importorskip("pettingzoo.test")

NETWORKS = Path(part.__file__).parent
FLOWS = """<vType id="car" length="4" speedDev="0.1"/><vType id="lorry" vClass="truck"/>
<flow id="car" type="car" from="before" to="after" probability="0.8" end="60" departLane="best"/>
<flow id="ramp" type="car" from="ramp" to="after" period="exp(0.2)" end="60"/>
<flow id="lorry" type="lorry" from="before" to="after" period="10" end="60"/>"""


def scenario(folder, cars=FLOWS, options="", network="ramp"):
    (folder / "cars.rou.xml").write_text(f"<routes>{cars}</routes>")
    (folder / "my.sumocfg").write_text(
        f'<configuration><net-file value="{NETWORKS / network}.net.xml"/>'
        f'<route-files value="cars.rou.xml"/>{options}</configuration>'
    )
    return corridor_of(folder / "my.sumocfg")


def figures(corridor, share=0.0, action=None, seed=1):
    with running(corridor, share, seed) as traffic:
        meter, agents = Meter(traffic), Agents(traffic)
        while not traffic.over:
            traffic.step() if action is None else agents.act(np.full(len(agents.cars), action))
        return meter.figures("suv") | meter.field()


def test_the_figures_are_those_of_sumos_own_outputs(tmp_path):
    outputs = '<lanechange-output value="changes.xml"/><tripinfo-output value="trips.xml"/>'
    with running(
        scenario(tmp_path, FLOWS.replace('Lane="best"', 'Speed="0"'), outputs), 0, 1
    ) as traffic:
        meter = Meter(traffic)
        while not traffic.over:
            traffic.step()
        ours, folder = meter.figures("suv"), Path(libsumo.simulation.getOption("output-prefix"))
        libsumo.close()
        written = {
            name: ElementTree.parse(Path("/", f"{folder}{name}.xml").resolve()).getroot()
            for name in ("trips", "changes")
        }
    trips = {
        key: np.array([float(trip.get(key)) for trip in written["trips"]])
        for key in ("departDelay", "duration", "timeLoss", "routeLength", "arrival")
    }
    wait = trips["departDelay"].mean()
    assert wait > 2 and ours["wait_s"] == pytest.approx(wait, abs=0.6)
    assert ours["trip_s"] == pytest.approx(trips["duration"].mean() + wait, abs=0.6)
    assert ours["delay_s"] == pytest.approx(trips["timeLoss"].mean() + wait, abs=1.2)
    changes = len(written["changes"]) / (trips["routeLength"].sum() / 1000)
    assert ours["lane_changes_per_km"] == pytest.approx(changes, rel=0.1)
    first, last = np.percentile(trips["arrival"], [25, 75])
    assert ours["outflow_vph"] == pytest.approx(1800 * len(written["trips"]) / (last - first))


@pytest.mark.parametrize(("step", "end", "cell"), [(1, 400, 10), (0.4, 1900, 20)])
def test_steady_cars_have_the_closed_forms_of_fuel_flow_and_density(tmp_path, step, end, cell):
    cars = f"""<vType id="car" maxSpeed="20" sigma="0" speedDev="0" lcKeepRight="0"/>
    <flow id="f" type="car" from="before" to="after" period="4" end="{end}" departSpeed="20"/>"""
    found = figures(scenario(tmp_path, cars, f'<step-length value="{step}"/>'))
    assert found["seconds"] == cell  # so that there are at most 200
    assert found["trip_s"] == pytest.approx(4011 / 20, abs=1) and found["delay_s"] < 0.01
    assert found["fuel"] == pytest.approx(found["trip_s"] * suv.rate(20.0, 0.0))
    assert found["outflow_vph"] == pytest.approx(900, rel=0.02)
    assert np.mean(found["flow_vph"], axis=0)[25:35] == pytest.approx(900, rel=0.02)
    assert np.mean(found["density_vpkm"], axis=0)[25:35] == pytest.approx(12.5, rel=0.02)
    assert found["hard_brakes_per_km"] == found["kept_out_share"] == found["collisions"] == 0


def test_the_cells_span_the_route_with_its_junctions_and_hold_each_second_once(tmp_path):
    car = '<trip id="a" depart="0" from="four" to="two" departPos="0" departSpeed="0"/>'
    with running(scenario(tmp_path, car, network="bottleneck"), 0, 0) as traffic:
        meter = Meter(traffic)
        for _ in range(12):
            traffic.step()
        end = libsumo.lane.getLength("two_0")
        length = libsumo.vehicle.getDrivingDistance("a", "two", end) + libsumo.vehicle.getDistance(
            "a"
        )
        field = meter.field()
    assert 50 * field["metres"] == pytest.approx(length, abs=0.5)
    cars = np.sum(field["density_vpkm"], axis=0) * field["metres"] / 1000
    assert cars == pytest.approx([1, 0.2], abs=0.01)


def test_one_hard_stop_counts_once_and_a_blocked_road_ends(tmp_path):
    car = '<trip id="a" depart="0" from="before" to="after" departSpeed="25"/>'
    options = '<time-to-teleport value="-1"/><step-length value="0.4"/>'
    with running(scenario(tmp_path, car, options), 1, 0) as traffic:
        meter, agents = Meter(traffic), Agents(traffic)
        while not traffic.over:
            agents.act(np.full(len(agents.cars), -1.0 if traffic.time > 40 else 0.0))
        found, km = meter.figures("suv"), libsumo.vehicle.getDistance("a") / 1000
    assert found["gridlock"] == 1 and np.isnan(found["delay_s"])
    assert km == pytest.approx(1.057, abs=0.03)  # 40 s at 25 m/s, and a stop at 4.5 m/s^2
    assert found["hard_brakes_per_km"] == pytest.approx(1 / km, rel=0.03)


@pytest.mark.parametrize("road", ["own", "ramp"])
def test_the_seed_alone_decides_the_demand_and_the_cavs(tmp_path, road):
    corridor = scenario(tmp_path) if road == "own" else corridor_of(road, duration=30)

    def demand(share, action, seed=4):
        cars, cavs, vehicle = {}, set(), libsumo.vehicle
        with running(corridor, share, seed) as traffic:
            agents = Agents(traffic)

            def note():
                cavs.update(traffic.cavs)
                for car in traffic.entered:
                    due = round(vehicle.getDeparture(car) - vehicle.getDepartDelay(car), 3)
                    cars[car] = due, vehicle.getSpeedFactor(car), vehicle.getLength(car)

            traffic.watchers.append(note)
            while traffic.time < 100 and not traffic.over:
                agents.act(np.where(agents.observations[:, part.SPEED] > 15, action, 1))
        return cars, cavs

    (cars, none), (same, few), (also, many) = demand(0, 1), demand(0.2, 1), demand(0.6, -1)
    assert cars == same == also != demand(0, 1, seed=5)[0] and len(cars) > 40
    assert not none and few < many and not any(car.startswith("lorry") for car in many)
    assert len(many) / len(cars) == pytest.approx(0.6, abs=0.2)


def test_on_the_bottleneck_the_humans_are_the_control_arm_and_a_low_inflow_never_jams():
    short = corridor_of("bottleneck", duration=200)
    assert figures(short, 0.5) == figures(short)
    with running(corridor_of("bottleneck", duration=400), 0, 1) as traffic:
        meter, entered = Meter(traffic), 0
        while not traffic.over:
            traffic.step()
            entered += len(traffic.entered)
        assert meter.figures("suv")["kept_out_share"] == pytest.approx(1 - entered / 292, abs=0.01)
    free = figures(corridor_of("bottleneck", inflow=2200, duration=400))
    assert free["outflow_vph"] == pytest.approx(2200, rel=0.02) and free["kept_out_share"] == 0


def test_nothing_is_written_into_the_users_folder(tmp_path):
    (tmp_path / "below").mkdir()
    (tmp_path / "more.xml").write_text(
        '<additional><inductionLoop id="a" lane="after_0" pos="5" period="9" file="below/a.xml"/>'
        f'<edgeData id="b" file="{tmp_path}/b.xml"/></additional>'
    )
    options = '<additional-files value="more.xml"/><fcd-output value="c.xml"/><log value="d.txt"/>'
    corridor = scenario(tmp_path, options=options + '<save-state.times value="5"/>')
    before = sorted(tmp_path.rglob("*"))
    with running(corridor, 0.5, 0) as traffic:
        assert libsumo.inductionloop.getIDList() == ("a",)
        for _ in range(20):
            traffic.step()
    assert sorted(tmp_path.rglob("*")) == before


def standing(*cars):
    return "".join(
        f'<vehicle id="{name}" depart="0" departLane="{lane}" departPos="{at}" '
        f'departSpeed="{speed}" speedFactor="1" insertionChecks="none">'
        f'<route edges="{edges}"/></vehicle>'
        for name, edges, lane, at, speed in cars
    )


def seen_by(name, corridor, cavs):
    with running(corridor, 0, 0) as traffic:
        traffic.step()
        traffic.cavs.update(cavs)
        agents = Agents(traffic)
        return agents.observations[agents.cars.index(name)], agents.state()


def test_an_agent_sees_the_road_ahead_and_the_lane_that_joins_at_a_zipper(tmp_path):
    along = "four two one"  # 80, 60 and 30 m, with 40 m of junction between them
    cars = [("me", along, 0, 50, 3), ("ahead", along, 0, 70, 4), ("far", "two one", 0, 40, 9)]
    cars += [("past", along, 1, 60, 7), ("cav", along, 1, 45, 2), ("human", along, 1, 20, 5)]
    cars += [("apart", along, 2, 48, 6), ("further", "one", 0, 10, 11)]
    corridor = scenario(tmp_path, standing(*cars), network="bottleneck")
    seen, state = seen_by("me", corridor, ["me", "cav"])
    assert seen == pytest.approx([15, 3, 4, 0, 4, 30, 10, 30, 30, 30, 60, 5, 35, 2])
    assert state.reshape(3, -1).sum(axis=1) == pytest.approx([8, 2, 47])
    seen, _ = seen_by("far", corridor, ["far"])  # the joining lane has feeders of its own
    assert seen[part.TO_MERGE :] == pytest.approx([20, 60 + 40 + 32, 6, 1000, 0], abs=0.2)


def test_a_lane_that_ends_joins_the_one_beside_it(tmp_path):
    cars = [("ramp", "merge after", 0, 100, 10), ("main", "merge after", 1, 135, 20)]
    cars += [("behind", "before merge after", 0, 2900, 25), ("fast", "merge after", 2, 90, 30)]
    corridor = scenario(tmp_path, standing(*cars))
    for name, expected in [("ramp", [235, 366.4, 25]), ("main", [200, 235, 10])]:
        seen, _ = seen_by(name, corridor, [name])
        assert seen[part.TO_MERGE : part.CAV_TO_MERGE] == pytest.approx(expected, abs=0.1)
    assert seen_by("fast", corridor, ["fast"])[0][part.TO_MERGE] == part.FAR


def test_the_env_passes_pettingzoos_tests():
    zoo.parallel_api_test(corridor_env("bottleneck", duration=100), num_cycles=300)
    zoo.parallel_seed_test(lambda: corridor_env("ramp", cav_share=0.3, duration=20), 50)


def outflow(seed):
    env, left, born, ended = corridor_env("bottleneck", cav_share=0.05, duration=200), 0, [], []
    born += env.reset(seed=seed)[0]
    while env.agents:
        seen, rewards, terminated, truncated, _ = env.step(dict.fromkeys(env.agents, 1))
        assert all(env.observation_space(agent).contains(seen[agent]) for agent in seen)
        assert env.state_space.contains(env.state())
        left += max(rewards.values())
        born += [agent for agent in seen if agent not in born]
        ended += [agent for agent in seen if terminated[agent] or truncated[agent]]
    assert sorted(born) == sorted(ended) and len(born) > 2
    return left


def test_envs_run_in_workers_and_their_rewards_count_the_cars_that_leave():
    with running(corridor_of("bottleneck", duration=200), 0.05, 2) as traffic:
        left = 0
        while not traffic.over:
            counts = left or traffic.cavs
            traffic.step()
            left += traffic.left if counts else 0
    with multiprocessing.get_context("fork").Pool(2) as pool:  # its workers are daemons
        assert pool.map(outflow, [2, 2]) == [left, left]


def test_the_env_names_what_is_wrong_and_survives_a_crash(tmp_path):
    for arguments, cause in [
        (("botleneck",), "did you mean 'bottleneck'"),
        (("ramp", 0), "no agent"),
        (("ramp", 20), "cav_share=20"),
    ]:
        with pytest.raises(InputError, match=cause):
            corridor_env(*arguments)
    env = corridor_env("bottleneck")
    with pytest.raises(InputError, match="call reset"):
        env.step({})
    env.reset(seed=0)
    for actions, cause in [({}, "no action for cav_0"), (dict.fromkeys(env.agents), "finite")]:
        with pytest.raises(InputError, match=cause):
            env.step(actions)
    env._server.kill()
    with pytest.raises(InputError, match="SUMO crashed"):
        env.step(dict.fromkeys(env.agents, 1))
    assert env.reset(seed=0)[0]
    env.close()


@pytest.mark.parametrize(
    ("cars", "options", "cause"),
    [
        ("", '<additional-files value="absent.xml"/>', "needs .*absent.xml: No such file"),
        ('<include href="absent.xml"/>', "", "needs .*absent.xml: No such file"),
        ("", "<unclosed>", "no SUMO configuration: mismatched tag"),
        ("", '<mesosim value="true"/>', "mesosim"),
        ("<unclosed>", "", "cannot run .*unclosed.*cars.rou.xml"),
        ('<trip id="a" depart="0" from="after" to="ramp"/>', "", "cannot run .*no valid route"),
        (FLOWS + '<trip id="a" depart="900" from="x" to="x"/>', "", "cannot run .*edge 'x'"),
    ],
)
def test_a_damaged_scenario_gives_one_message(tmp_path, capfd, cars, options, cause):
    with pytest.raises(InputError, match=cause):
        figures(scenario(tmp_path, cars, options))
    assert capfd.readouterr() == ("", "") and not libsumo.simulation.isLoaded()


def test_a_configuration_is_read_as_sumo_reads_it(tmp_path):
    (tmp_path / "my cars.xml").write_text(f"<routes>{FLOWS}</routes>")
    (tmp_path / "my.sumocfg").write_text(
        f'<configuration xmlns="urn:sumo"><net-file value="{NETWORKS}/ramp.net.xml"/>'
        '<route-files value="my%20cars.xml"/><step-length value=""/></configuration>'
    )
    with running(corridor_of(tmp_path / "my.sumocfg"), 0, 1) as traffic:
        traffic.step()
        assert traffic.time == 1 and traffic.entered
