"""A policy's closed loop for small waves, from w to the z whose square is the cost."""

from dataclasses import replace
from typing import Any

import numpy as np

from hinf_pi.maths.frequency import LinearLoop
from hinf_pi.models.plant import build_plant
from hinf_pi.models.system import System
from hinf_pi.models.traffic import Traffic
from hinf_pi.policy.controller import Policy
from hinf_pi.sampled.law import SampledLaw
from hinf_pi.sampled.model import SampledTraffic
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.checks import require


def check_kind(policy: Policy, method: str) -> None:
    """Refuse a guard or a trip policy, whose commands are no formula about an equilibrium."""
    if type(policy.model) not in (Traffic, SampledTraffic, System):
        raise InputError(
            f"{method} is for a linear, polynomial or sampled law, not for a guard or a trip "
            "policy; use predict"
        )


def to_control(policy: Policy) -> Any:
    """See `Policy.to_control`."""
    check_kind(policy, "to_control")
    require("to_control", "control")
    import control

    loop = loop_of(policy)
    inputs = ["w"] if loop.B.shape[1] == 1 else [f"w[{i}]" for i in range(loop.B.shape[1])]
    outputs = [f"z[{i}]" for i in range(len(loop.C))]
    return control.ss(loop.A, loop.B, loop.C, loop.D, loop.dt, inputs=inputs, outputs=outputs)


def loop_of(policy: Policy) -> LinearLoop:
    """Return the loop about the equilibrium, with each unknown at the middle of its range."""
    model: Any = policy.model
    if isinstance(policy.law, SampledLaw):
        return LinearLoop(model.step(0.0).closed(policy.law.whole), model.dt)
    plant = model.linearised() if isinstance(model, System) else build_plant(model, 0.0)
    return LinearLoop(plant.game.under(policy.gain @ plant.lift), inputs=plant.E.shape[1])


def humans_loop(road: Traffic) -> LinearLoop | None:
    """Return the loop with the first human's law in the CAVs too; None if there is no human.

    As in `attenuation`, those cars' accelerations still count in the cost.
    """
    if not road.humans:
        return None
    driver = road.vehicles[road.humans[0] - 1]
    cars = tuple(driver if i in road.cavs else car for i, car in enumerate(road.vehicles, 1))
    humans = SampledTraffic.model_validate(dict(road) | {"vehicles": cars})
    step, lift = humans.step(0.0), build_plant(humans, 0.0).lift
    change = step.outputs - np.eye(*step.outputs.shape)
    accelerations = lift[[2 * cav - 1 for cav in road.cavs]] @ change / road.dt
    outputs = np.vstack([step.outputs, accelerations])
    weights = build_plant(road, 0.0).game.weights
    return LinearLoop(replace(step, outputs=outputs, weights=weights), road.dt)
