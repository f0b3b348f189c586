"""The way from whatever a user holds, through its wrappers, to the road's configuration."""

from typing import Any

from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.road.car import Car
from mixed_traffic_env.road.config import Config


def layers_of(env: Any) -> list[Any]:
    """Return `env` and all that it wraps, outermost first; of a list of envs, the first."""
    held = getattr(env, "__dict__", {})
    several = held.get("envs") or held.get("vec_envs") or [None]
    inner = held.get("env") or held.get("venv") or held.get("par_env") or several[0]
    return [env] if inner is None else [env, *layers_of(inner)]


def config_of(env: Any) -> Config:
    """Return the configuration of an env (wrapped, vector or SB3's), a `Car` or a `Config`."""
    if isinstance(env, Car):
        return env.road()
    core = layers_of(env)[-1]
    config = getattr(core, "config", core)
    if not isinstance(config, Config) and hasattr(core, "get_attr"):  # its envs are in workers
        known = core.has_attr if hasattr(core, "has_attr") else lambda name: True
        config = core.get_attr("config")[0] if known("config") else None
    if not isinstance(config, Config):
        raise InputError(
            f"env={brief(env)}; give a MixedPlatoon-v0 or MixedRing-v0 env from gym.make, "
            "or mixed_traffic_env.make_config(...)"
        )
    return config
