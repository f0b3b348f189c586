"""The controllers that have a name, and `register_controller`, which gives them one."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

from baselines.controllers import hinf, human, linear, pilots, trained
from baselines.controllers.acc import ACC
from baselines.controllers.capped import KEEPER, RadarTunable
from baselines.controllers.connected_acc import CONNECTED_ACC
from baselines.controllers.deep_lcc import DEEP_LCC
from baselines.controllers.follower_stopper import FOLLOWER_STOPPER
from baselines.controllers.guarded_thrifty import THRIFTY
from baselines.controllers.mpc import MPC
from baselines.controllers.pi_saturation import PI_SATURATION
from baselines.controllers.spacing_curve import SPACING_CURVE
from baselines.controllers.tuning import Tunable, checked_ranges
from mixed_traffic_env import InputError
from mixed_traffic_env.episodes.controllers import check_controller
from mixed_traffic_env.episodes.functions import is_function
from mixed_traffic_env.errors import brief
from mixed_traffic_env.road.controller import BaseController
from mixed_traffic_env.road.registry import Registry

# An entry is a user's controller as it was given, or else a builder. That is called as
# (name, config, progress), and one that is made for a cap also takes the keyword `max_gap`.
CONTROLLERS: Registry[Any] = Registry("controller", {})
DESCRIPTIONS: dict[str, str] = {}


def register_controller(
    name: str,
    controller: Any,
    *,
    description: str = "",
    ranges: Mapping[str, tuple[float, float, float]] | None = None,
    elementwise: bool = False,
    radar_only: bool = False,
) -> None:
    """Give a controller a name for `compare`, `sweep` and `build`, also as `NAME+guard`.

    Args:
        name: Letters, digits, `_` and `-`. It replaces an earlier one of yours.
        controller: Anything that `rollout` takes. With `ranges`, a class or function that is called
            as `controller(config, **parameters)`, and makes one that reads the full observation.
            A `Tunable`, or a function `(name, config, progress)` that returns a `Contestant` list,
            also serves.
        description: A few words for the report.
        ranges: For each parameter, (start, low, high). The search that tunes our own laws then
            tunes these for each road, on a log scale where low is above 0. `NAME-untuned` has the
            starting values.
        elementwise: Whether each parameter may be a column of shape (batch, 1), with a value for
            each episode. That makes tuning many times faster.
        radar_only: Whether an elementwise `BaseController` reads only its radar. On trips it is
            then held within the cap on the gap and tuned for energy, as `acc` is.
    """
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w-]*(?<!-tuned)(?<!-untuned)", name)):
        raise InputError(
            f"name={brief(name)}; use letters, digits, _ and -, and no ending -tuned or -untuned"
        )
    if ranges is not None:
        controller = _tunable(controller, ranges, elementwise, radar_only)
    elif elementwise or radar_only:
        raise InputError("elementwise and radar_only say how to tune; give ranges too")
    elif not is_function(controller):
        check_controller(controller, f"controller {name!r}")
    CONTROLLERS.add(name, controller)
    DESCRIPTIONS[name] = str(description)


def _tunable(make: Any, ranges: Any, elementwise: bool, radar_only: bool) -> Tunable:
    space = checked_ranges(ranges)
    try:
        inspect.signature(make).bind(None, **space)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"controller={brief(make)} cannot be called as (config, {', '.join(space)}): {error}; "
            "give a class or function with a keyword for each range"
        ) from None
    if not radar_only:
        return Tunable(make, space, elementwise=elementwise)
    if not (elementwise and inspect.isclass(make) and issubclass(make, BaseController)):
        raise InputError("radar_only needs a subclass of BaseController, and elementwise=True")
    if taken := sorted(space.keys() & {*KEEPER, "limit"}):
        raise InputError(f"ranges: the cap on the gap has a parameter {taken[0]!r}; rename yours")
    return RadarTunable(make, space, elementwise=True)


for _name, _builder, _description in [
    ("human", human.enter, "people drive the CAVs too"),
    ("initial", linear.initial, "the linear law from which the paper starts learning"),
    ("acc", ACC, "adaptive cruise control"),
    (
        "acc-connected",
        CONNECTED_ACC,
        "cruise control that also hears the speeds of CAVs ahead",
    ),
    ("follower-stopper", FOLLOWER_STOPPER, "a wave damper from field tests, with a set speed"),
    (
        "pi-saturation",
        PI_SATURATION,
        "a wave damper from field tests, which holds the recent mean speed",
    ),
    ("spacing-curve", SPACING_CURVE, "a one-line law that keeps a longer gap at a higher speed"),
    ("lqr", linear.LQR, "the linear-quadratic regulator, a classical linear law"),
    ("riccati", linear.riccati, "the H-infinity law of the linearised road"),
    ("mpc", MPC, "model predictive control"),
    ("deep-lcc", DEEP_LCC, "predictive control from data"),
    ("hinf", hinf.learned, "our H-infinity design, with a proved worst case in small waves"),
    ("hinf-paper", hinf.published, "the paper's policy iteration (Algorithm 1), as published"),
    (
        "hinf-sampled",
        hinf.sampled,
        "our H-infinity design, proved for small waves with the car's lag and delays",
    ),
    ("hinf-radar", hinf.by_radar, "hinf-sampled with only its own radar for each CAV"),
    (
        "hinf-trip",
        hinf.for_trips,
        "our H-infinity design for whole trips, whose gap is bounded on an ideal car",
    ),
    (
        "pilot",
        pilots.enter,
        "our small learned law for trips, behind the trip guard; it reads only its radar",
    ),
    (
        "pilot-connected",
        pilots.enter,
        "the pilot that also hears the speeds of CAVs ahead",
    ),
    ("thrifty", THRIFTY, "a planner that knows the guard's budget"),
    ("ppo", trained.enter, "a network trained by reinforcement learning (PPO)"),
    (
        "ppo-radar",
        trained.enter,
        "a PPO network that sees only its radar, shared by all CAVs",
    ),
    ("sac", trained.enter, "a network trained by reinforcement learning (SAC)"),
    ("td3", trained.enter, "a network trained by reinforcement learning (TD3)"),
]:
    register_controller(_name, _builder, description=_description)
CONTROLLERS.built_in = frozenset(CONTROLLERS)
