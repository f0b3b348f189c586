"""A set-up's humans, taken to the road of a check."""

from typing import Any

from mixed_traffic_env.road.config import Config

CAR_LENGTH = 5.0  # m, where a set-up's cars have none
HUMAN_FIELDS = (
    *("driver", "driver_params", "driver_ranges", "random_drivers", "reaction_delay"),
    *("driver_noise", "driver_noise_shape", "cruise_share", "cruise_setting"),
    *("max_accel", "max_brake", "ideal", "dt", "integrator", "vehicle_length", "repeat_drivers"),
)


def humans_of(config: Config, n_vehicles: int, **road: Any) -> Config:
    """Return a road with `n_vehicles` of the set-up's humans, and no CAV."""
    fields = {name: getattr(config, name) for name in HUMAN_FIELDS}
    fields |= {"repeat_drivers": True, "vehicle_length": config.vehicle_length or CAR_LENGTH}
    if "ring_length" not in road:
        fields["speed"] = config.equilibrium_speed
    return Config(n_vehicles=n_vehicles, cavs=(), head="steady", **fields | road)
