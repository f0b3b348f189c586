"""What can be exported: a cruise control, the trip guard alone, or a state feedback."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from baselines.controllers.contestant import Contestant
from hinf_pi.models.system import System
from hinf_pi.models.traffic import Traffic
from mixed_traffic_env import Car, Config, InputError, Onboard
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


def cruise_program(entry: Contestant, road: Config | Car) -> Program:
    """Return what `Onboard` makes of a pilot."""
    cap = entry.policy.controller.compiled_law.constants.max_gap
    name = f"{entry.label} (training seed {entry.training_seed}, for a cap of {cap:g} m)"
    program = policy_program(name, entry.policy, road)
    return program._replace(notes=(*entry.notes, *program.notes))


def policy_program(name: str, policy: Any, road: Config | Car | None) -> Program:
    """Return the policy in `Onboard` if it can drive there, or else what its law offers."""
    notes = policy.notes + (policy.for_env(road).caveats(road) if road else ())
    if policy.compiled_law or getattr(policy, "controller", None):
        road = road or policy.model.car()
        car: Any = Onboard(policy, road)
        inputs = {"set_speed": (), **RADAR, "messages": (car.link.channels,)}
        hears = car.link.in_words()
        return Program("cruise", name, car.compiled_law, inputs, road.dt, policy, notes, hears)
    if law := getattr(policy.law, "guard_law", None):
        inputs, dt = {"proposed": (), **RADAR}, law.constants.dt
        return Program("guard", "the trip guard alone", law, inputs, dt, policy, notes)
    law = getattr(policy.law, "feedback_law", None)
    if law is None or type(policy.model) not in (Traffic, System):  # others read more than x
        raise InputError(f"{name} is no linear or polynomial state feedback; {EXPORTED}")
    inputs, dt = {"x": (policy.model.shape[1],)}, getattr(policy.model, "dt", None)
    return Program("feedback", name, law, inputs, dt, policy, notes)
