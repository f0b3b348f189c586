"""The pilots' task as an env, `MixedJam-v0`: save the platoon's fuel, behind the trip guard."""

from baselines.jam_task.agents import as_driver

__all__ = ["as_driver"]
