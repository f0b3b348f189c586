"""`Car`, the description that laws and guards take."""

import pytest

from mixed_traffic_env import InputError, make_config
from mixed_traffic_env.road.car import Car


def test_it_holds_the_car_of_a_road_and_nothing_else():
    config = make_config("i24-car", gap_noise=None, sensor_noise=0.3)
    car = Car.of(config)
    assert (car.gap_noise, car.speed_noise, car.delay_steps, car.max_accel) == (0.3, 0.05, 2, 1.5)
    assert Car.of(car) is car and Car.of(car.road()) == car
    assert {car} == {Car.of(config.replace(head="brake", driver_noise=0))}


@pytest.mark.parametrize("fields", [{"dt": 0}, {"message_delay": 0.25}, {"max_brake": "hard"}])
def test_a_bad_value_is_refused_by_name(fields):
    with pytest.raises(InputError, match=next(iter(fields))):
        Car(**fields)
