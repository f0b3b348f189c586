"""Metrics against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from mixed_traffic_env import InputError, Trace, make_config, measure, rollout
from mixed_traffic_env.episodes.metrics import METRICS, after_start, fuel_rate, register_metric


class Feedback:
    def __init__(self, gap_gain, speed_gain, offset=0.0):
        self.gains, self.offset = np.array([[gap_gain], [speed_gain]]), offset

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return (obs[:, :2] @ self.gains + self.offset) / 5, None


def test_fuel_rate():
    # At 10 m/s the resistance is 0.441; accelerating at 1 m/s^2 adds 1.2 to it and 0.54 mL/s.
    expected = [0.444, 0.444 + 0.9 * 0.441, 0.444 + 0.9 * 1.641 + 0.54, 0.444]
    assert fuel_rate([0, 10, 10, 10], [0, 0, 1, -1]) == pytest.approx(expected)


def test_steady_flow_counts_from_the_first_cav_back():
    config = make_config(n_vehicles=5, cavs=[4], head="steady", duration=10, vehicle_length=5)
    metrics = measure(rollout(config, Feedback(0, 0), [0])[0])
    assert metrics["fuel_ml"] == pytest.approx(2 * 10 * (0.444 + 0.09 * 0.576 * 15))
    assert metrics["distance_m"] == pytest.approx(150)
    assert metrics["throughput_vph"] == pytest.approx(3600 * 15 / 25)
    assert math.isnan(metrics["attenuation"]) and metrics["min_ttc_s"] == math.inf


def test_time_to_collision():
    config = make_config(n_vehicles=1, head="steady", duration=2)
    metrics = measure(rollout(config, Feedback(0, 0, offset=1.0), [0])[0])
    assert (metrics["min_gap_m"], metrics["min_ttc_s"]) == pytest.approx((18, 9))


def test_attenuation_of_a_sine_is_the_frequency_response():
    s = 2j * np.pi / 20
    speed = 0.5 / (s**2 + s + 0.5)
    expected = np.linalg.norm([0.03 * (1 - speed) / s, 0.15 * speed, s * speed])
    config = make_config(n_vehicles=1, head="sine", ideal=True, dt=0.02, duration=400)
    (episode,) = rollout(config, Feedback(0.5, -1), [0])
    assert measure(episode)["attenuation"] == pytest.approx(expected, rel=0.005)
    assert -measure(episode)["return"] == pytest.approx(expected**2 * 25 / 2 * 400, rel=0.01)


class Jolts:
    """Brakes at 4 m/s^2 in the first step, at 1 m/s^2 in the step after 15 s, and else coasts."""

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        step = state or 0
        return np.full((len(obs), 1), {0: -4, 150: -1}.get(step, 0) / 5), step + 1


def test_the_ride_on_a_trip_leaves_out_the_start():
    config = make_config(n_vehicles=1, head=Trace([0, 30], [20, 20]))
    metrics = measure(rollout(config, Jolts(), [0], start={"spacing": [40]})[0])
    assert metrics["cav_max_brake_mps2"] == pytest.approx(1)
    jerk = math.sqrt(2 * 10**2 / 199)  # two changes of 1 m/s^2, between the last 200 steps
    assert metrics["cav_rms_jerk_mps3"] == metrics["rms_jerk_mps3"] == pytest.approx(jerk)


def test_a_rush_at_the_start_is_no_time_gap_or_time_to_collision_of_the_ride():
    config = make_config(n_vehicles=1, head=Trace([0, 30], [20, 20]))
    start = {"spacing": [10], "velocity": [20.2]}  # 19.8 m/s after the first step
    metrics = measure(rollout(config, Jolts(), [0], start=start)[0])
    assert metrics["cav_min_ttc_s"] == metrics["min_ttc_s"] == math.inf
    assert metrics["cav_min_time_gap_s"] == pytest.approx((10 + 0.2 * 9.9) / 19.8)
    assert metrics["min_cav_gap_m"] == pytest.approx(10)  # a gap counts at all times


@pytest.mark.parametrize("head", ["brake", Trace([0, 1, 4, 60], [15, 15, 3, 3])])
def test_an_early_stop_is_no_part_of_the_start(head):
    (episode,) = rollout(make_config(head=head), None, [0])
    assert episode.acceleration[:, 0].argmin() < 100
    assert measure(episode)["cav_max_brake_mps2"] == -episode.acceleration[:, 0].min()


def test_a_crawl_has_no_time_gap():
    (episode,) = rollout(make_config(head=Trace([0, 30], [7, 7])), None, [0])
    assert math.isnan(measure(episode)["cav_min_time_gap_s"])


def test_the_time_near_a_collision_is_summed_over_the_cars():
    config = make_config(n_vehicles=2, cavs=[1, 2], head="steady", duration=4, ideal=True)
    start = {"spacing": [12.1, 10.1], "velocity": [17, 19]}  # each closes at 2 m/s
    (episode,) = rollout(config, lambda observation: [0, 0], [0], start=start)
    assert measure(episode)["low_ttc_s"] == pytest.approx(1 + 2)  # after 3.05 s, and after 2.05 s


def test_an_emergency_brake_counts_once_however_long_it_lasts():
    (episode,) = rollout(make_config(cavs=[2], head="steady", duration=0.7), None, [0])
    episode.acceleration[1:, 0] = -5  # ahead of the CAV
    episode.acceleration[1:, 1] = [-5, -5, -1, -4.6, -5, -5, -4]
    episode.acceleration[1:, 2] = [-5, -4.4, 0, 5, 0, 0, -5]
    assert measure(episode)["emergency_brakes"] == 4


def test_cruise_controls_that_nearly_collide_are_seen():
    stop = Trace([0, 20, 27, 60], [28, 28, 0, 0])
    road = make_config("i24", n_vehicles=10, cavs=[1], head=stop)
    humans, mixed = (measure(rollout(road.replace(cruise_share=s), None, [0])[0]) for s in (0, 0.5))
    assert not mixed["collision"] and mixed["min_gap_m"] < 0.1
    assert mixed["emergency_brakes"] > humans["emergency_brakes"]
    assert mixed["low_ttc_s"] > humans["low_ttc_s"]


def staged(fields=(), **arrays):
    """Four steps of three cars at 15 m/s and 20 m, the second a CAV, with `arrays` put in."""
    config = make_config(**{"cavs": [2], "head": "steady", "duration": 0.4, **dict(fields)})
    (episode,) = rollout(config, None, [0])
    return replace(episode, **{name: np.array(values) for name, values in arrays.items()})


def test_gaps_are_the_extremes_over_all_times_of_the_cars_that_count():
    spacing = [[1, 20, 20], [90, 12, 20], [20, 30, 7], [20, 20, 40], [20, 20, 20]]
    names = ("min_gap_m", "max_gap_m", "min_cav_gap_m", "max_cav_gap_m", "cav_mean_gap_m")
    platoon = measure(staged(spacing=spacing))
    assert [platoon[name] for name in names] == pytest.approx([7, 40, 12, 30, 20.4])
    ring = measure(staged({"road": "ring", "n_vehicles": 3, "ring_length": 60}, spacing=spacing))
    assert (ring["min_gap_m"], ring["max_gap_m"]) == (1, 90)  # all cars are behind the CAV


def test_the_filter_and_the_limits_have_their_own_shares():
    flags = {"filtered": [0, 1, 0, 0, 0], "limited": [0, 0, 1, 1, 0]}
    metrics = measure(staged(**{name: np.array(row, bool) for name, row in flags.items()}))
    shares = [metrics[f"{name}_share"] for name in ("filter", "limit", "intervention")]
    assert shares == [0.25, 0.5, 0.75]


@pytest.mark.parametrize(("steps", "braking"), [([0, 2, -1, 2, 2], 1), ([0, 2, 1, 2, 2], 0)])
def test_speeding_up_is_no_braking(steps, braking):
    assert measure(staged(acceleration=np.outer(steps, [1, 1, 1])))["cav_max_brake_mps2"] == braking


def test_a_collision_counts_though_the_cars_part_again():
    config = make_config(n_vehicles=1, head="steady", duration=10, ideal=True)
    start = {"spacing": [1], "velocity": [20]}
    metrics = measure(rollout(config, lambda observation: [-0.4], [0], start=start)[0])
    assert metrics["min_gap_m"] == pytest.approx(1 - 5**2 / 4)
    assert metrics["collision"] and metrics["min_ttc_s"] == metrics["cav_min_time_gap_s"] == 0


@pytest.mark.parametrize("energy", ["akcelik", "electric"])
def test_the_energy_of_a_steady_acceleration_is_its_integral(energy):
    config = make_config(n_vehicles=1, head="steady", duration=4, energy=energy)
    (episode,) = rollout(config, Feedback(0, 0, offset=1.0), [0])
    first, third = (19**2 - 15**2) / 2, (19**4 - 15**4) / 4  # the integrals of v and v^3
    expected = {
        "akcelik": 4 * 0.444 + (0.09 * 1.533 + 0.054) * first + 0.09 * 0.00108 * third,
        "electric": ((2049.523 * first + 0.54787 * third + 400) / 0.98 - 1870 * first) / 3600,
    }
    assert measure(episode)["energy"] == pytest.approx(expected[energy], rel=1e-4)


@pytest.mark.parametrize(
    ("head", "seconds"),
    [
        (Trace([0, 60], [20, 20]), 10),
        (Trace([0, 8], [20, 20]), 4),  # half of a short episode
        (Trace([0, 4, 8, 60], [10, 14, 9.9, 9.9]), 7),  # 3 m/s below its top speed
    ],
)
def test_the_length_of_a_trips_start(head, seconds):
    (episode,) = rollout(make_config(n_vehicles=1, head=head), None, [0])
    assert episode.time[after_start(episode)][0] == pytest.approx(seconds)


@pytest.fixture
def scratch_metrics():
    yield
    for name in METRICS.keys() - METRICS.built_in:
        del METRICS[name]


def test_a_registered_metric_is_measured_with_or_without_the_cars(scratch_metrics):
    def slowest(episode, cars):
        """The lowest speed."""
        return episode.velocity[:, cars].min()

    register_metric("slowest", slowest)
    register_metric("steps", lambda episode, less=1: len(episode.reward) - less)
    register_metric("absent", lambda episode: None)
    config = make_config(cavs=[2], head="steady", duration=0.1)
    metrics = measure(rollout(config, None, [0], start={"velocity": [1, 15, 15]})[0])
    assert metrics["slowest"] > 14 and metrics["steps"] == 1 and "absent" not in metrics
    assert METRICS["slowest"].meaning == "the lowest speed"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"name": "return"}, "built-in metric"),
        ({"name": "=my metric"}, "letters"),
        ({"function": 3}, "give a function"),
        ({"function": lambda: 1}, "give a function"),
        ({"merge": "median"}, "'mean', 'min', 'max'"),
        ({"better": 1}, "'higher', 'lower', None"),
        ({"decimals": -1}, "decimals=-1"),
        ({"on_trips": "top"}, "on_trips='top'"),
        ({"function": lambda episode: episode.velocity}, "'mine' gave array"),
        ({"function": lambda episode: "fast"}, "'mine' gave 'fast'"),
    ],
)
def test_a_bad_metric_is_refused(change, words, scratch_metrics):
    with pytest.raises(InputError, match=words):
        register_metric(**{"name": "mine", "function": lambda episode: 1, **change})
        measure(rollout(make_config(duration=1), None, [0])[0])


def test_every_electric_cars_kinetic_energy_is_left_out():
    speeds = np.full((5, 3), 15.0)
    speeds[-1] = 5, 20, 10
    metrics = measure(staged({"energy": "electric"}, velocity=speeds))
    gained = 1870 * (20**2 + 10**2 - 2 * 15**2) / 2 / 3600  # Wh, from the CAV back
    assert 8.9 * metrics["fuel_ml"] - metrics["energy"] == pytest.approx(gained, rel=0.01)


def test_sumos_counts_are_totals_over_the_cars_that_count():
    counts = dict.fromkeys(("sumo_fuel_g", "cut_ins", "lane_changes"), np.array([90, 1, 2]))
    metrics = measure(replace(staged({"cavs": [2, 3]}), extras=counts))
    per_km = pytest.approx(3 / (2 * 0.006))  # each car drives 6 m
    assert (metrics["sumo_fuel_g_per_km"], metrics["lane_changes_per_km"]) == (per_km, per_km)
    assert metrics["cut_ins"] == 3
