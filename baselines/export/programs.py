"""What can be exported: a cruise control, the trip guard alone, or a state feedback."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import hinf_pi
from baselines.controllers.contestant import Contestant
from baselines.export.feedback import compiled_feedback
from hinf_pi.models.system import System
from hinf_pi.models.traffic import Traffic
from hinf_pi.policy.linear_law import LinearLaw
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.trip_guard.law import GuardLaw
from mixed_traffic_env import Config, InputError, Onboard
from mixed_traffic_env.support.laws import CompiledLaw

EXPORTED = (
    "export pilot, pilot-connected, a trained pilot, guard, hinf, hinf-radar, or a policy file of "
    "one of the last three"
)
RADAR = {"gap": (), "speed": (), "speed_ahead": ()}


class Program(NamedTuple):
    """A law, with all that its files say about it."""

    kind: Literal["cruise", "guard", "feedback"]
    name: str
    law: CompiledLaw
    inputs: Mapping[str, tuple[int, ...]]  # the shapes of the step's arguments after the memory
    dt: float | None  # s; None for a user's system
    policy: Any  # has the claim, and saves the file that `hinf-pi verify` checks
    notes: tuple[str, ...] = ()
    hears: str = ""  # whose speeds the messages are


def cruise_program(entry: Contestant, road: Config) -> Program:
    """Return what `Onboard` makes of a pilot."""
    pilot: Any = entry.policy
    cap = pilot.controller.compiled_law.constants.max_gap
    name = f"{entry.label} (training seed {entry.training_seed}, for a cap of {cap:g} m)"
    return _onboard_program(name, pilot, road, (*entry.notes, *pilot.caveats(road)))


def _onboard_program(name: str, policy: Any, road: Config, notes: tuple[str, ...]) -> Program:
    car: Any = Onboard(policy, road)
    inputs = {"set_speed": (), **RADAR, "messages": (car.link.channels,)}
    hears = car.link.in_words()
    return Program("cruise", name, car.compiled_law, inputs, road.dt, policy, notes, hears)


def policy_program(name: str, policy: hinf_pi.Policy, road: Config | None) -> Program:
    """Return a trip guard alone, a radar's law in `Onboard`, or `Policy.acceleration`."""
    notes = policy.notes + (policy.for_env(road).caveats(road) if road else ())
    if policy.compiled_law:
        model: Any = policy.model
        return _onboard_program(name, policy, road or model.car(), notes)
    if isinstance(policy.law, GuardLaw):
        law, dt = policy.law.compiled, policy.law.car.dt
        inputs = {"proposed": (), **RADAR}
        return Program("guard", "the trip guard alone", law, inputs, dt, policy, notes)
    plain = type(policy.model) in (Traffic, System)  # not the fallback law of a guard for waves
    if not (plain and isinstance(policy.law, LinearLaw | PolynomialLaw)):
        raise InputError(f"{name} is no linear or polynomial state feedback; {EXPORTED}")
    law, states = compiled_feedback(policy.law), policy.model.shape[1]
    step = getattr(policy.model, "dt", None)
    return Program("feedback", name, law, {"x": (states,)}, step, policy, notes)
