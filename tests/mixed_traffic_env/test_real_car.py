import numpy as np
import pytest

from mixed_traffic_env import InputError, Trace, make_config, rollout
from mixed_traffic_env.engine.sensors import largest_error
from mixed_traffic_env.road.observations import Radar


class Recorder:
    def __init__(self):
        self.seen = []

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.seen.append(np.array(observation[0]))
        return np.zeros((len(observation), 1)), None


def one_car(speed, **fields):
    head = Trace([0, 400], [speed, speed])
    return make_config("i24-car", n_vehicles=1, cavs=[1], head=head, **fields)


def test_the_set_up_is_i24_with_another_car():
    car, ideal = make_config("i24-car").to_dict(), make_config("i24").to_dict()
    assert {name: value for name, value in car.items() if value != ideal[name]} == {
        "study": "i24-car",
        "actuator_lag": 0.3,
        "message_delay": 0.2,
        "gap_noise": 0.2,
        "speed_noise": 0.05,
        "cav_start": "human",
        "gap_cap": 60,
        "guard_kind": "trip",
    }


def test_gaps_and_speeds_have_their_own_bounded_noise():
    config, recorder = one_car(20), Recorder()
    (episode,) = rollout(config, recorder, [0])
    gap, speed, ahead = Radar(config)(np.array(recorder.seen))
    errors = np.hstack([gap - episode.spacing[0], speed - 20, ahead - 20])
    assert errors.std(axis=0) == pytest.approx([0.2, 0.05, 0.05], rel=0.05)
    assert (abs(errors).max(axis=0) <= largest_error(1) * np.array([0.2, 0.05, 0.05]) + 1e-4).all()


@pytest.mark.parametrize(("speed", "gap"), [(0, 5), (20, 22 / np.sqrt(1 - (20 / 45) ** 4))])
def test_a_cav_starts_at_the_humans_gap_but_at_least_five_metres(speed, gap):
    (episode,) = rollout(one_car(speed, duration=1), Recorder(), [0])
    assert episode.spacing[0, 0] == pytest.approx(gap)


def test_settings_that_would_not_apply_are_refused():
    with pytest.raises(InputError, match="gap_noise and speed_noise are both set"):
        make_config("i24-car", sensor_noise=0.1)
    with pytest.raises(InputError, match="cav_start"):
        make_config("ovm-ring", cav_start="human")
