"""A set-up's humans, taken to the road of a check or of a search."""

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


def in_long_steps(road: Config, longest: float = 0.5) -> Config:
    """Return a quicker road on which cars drive much as on `road`, in steps of up to `longest` s.

    A command that is held for a step is late by half of it, so the radar's delay shrinks by as
    much. The drivers' noise is scaled to have the same effect on their speed. The radar's stays as
    it is, and so shakes a CAV about as much.
    """
    most = max(int(longest / road.dt + 1e-9), 1) if road.integrator == "rk4" else 1
    reaction = round(road.reaction_delay / road.dt)
    factor = max(k for k in range(1, most + 1) if reaction % k == 0)
    dt = factor * road.dt
    return road.replace(
        dt=dt,
        message_delay=dt * max(round((road.message_delay + (road.dt - dt) / 2) / dt), 0),
        driver_noise=road.driver_noise / factor**0.5,
    )
