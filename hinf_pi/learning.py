"""The learner's one entry point."""

import math
import sys
import warnings
from dataclasses import replace
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from hinf_pi.algorithm import LearningError, Status
from hinf_pi.model_free import estimate
from hinf_pi.models.plant import build_plant
from hinf_pi.models.sampled import loop_gain, sampled_gain
from hinf_pi.models.step import Timing
from hinf_pi.models.system import System
from hinf_pi.models.traffic import LARGEST_GROUP, Traffic
from hinf_pi.options import Options, read_feedback
from hinf_pi.policy.claim import CertificateError, up
from hinf_pi.policy.controller import Policy
from hinf_pi.policy.linear_law import LinearLaw
from hinf_pi.quadratic import designs
from hinf_pi.runs import Result
from hinf_pi.sampled.design import learn_sampled
from hinf_pi.sampled.model import IDM_DRIVERS, fits
from hinf_pi.sos.programs.size import check_size
from mixed_traffic_env import Config
from mixed_traffic_env.envs.unwrapping import config_of
from mixed_traffic_env.errors import InputError

ANOTHER_CAR = "The proof is about another car, on a road with no lag, delay or reaction time."
_USE_SAMPLED = "learn with sampled=True (--sampled)"
_MOST_DELAYED_STATES = 400
_FOR_A_LOOP = ("iterations", "inner_iterations", "initial")
_FOR_ROADS = ("robust", "decentralised", "sampled", "log", "radius", "fit", "gap_penalty", "trip")


def learn(
    env: Any,
    *,
    degree: int = 2,
    method: Literal["accelerated", "paper"] = "accelerated",
    iterations: int | None = None,
    inner_iterations: int = 1,
    gamma: float | None = None,
    max_gain: float | None = None,
    radius: float | None = None,
    robust: bool = False,
    decentralised: bool = False,
    sampled: bool = False,
    sensors: Literal["state", "radar"] = "state",
    initial: Any = None,
    solver: str | None = None,
    basis: str = "full",
    fit: str | None = None,
    gap_penalty: float = 0.0,
    log: Any = None,
    trip: bool = False,
    max_gap: float | None = None,
    progress: bool = True,
) -> Result:
    """Learn an H-infinity controller, and check its certificate without the solver.

    Args:
        env: An env from `gym.make` or `gym.make_vec`, a `Config`, or a `System`.
        degree: Of the value function V. Above 2, the steps are SOS programs.
        method: "accelerated" ends within 1% of the linear optimum where the env's dt allows;
            "paper" is Algorithm 1 as published.
        iterations: The most outer iterations; 20 for "paper".
        inner_iterations: Evaluations and improvements to each outer iteration.
        gamma: A bound on the gain that is enough. A higher one gives gentler feedback.
        max_gain: A bound on each entry of the feedback K, in SI units.
        radius: The region: how far each human's gap may be from its equilibrium, in m. By
            default 4; `Result.message` says if region was traded for gamma.
        robust: Certify every driver within the configuration's `driver_ranges`.
        decentralised: Let each CAV use only itself and the humans up to the next CAV.
        sampled: Design and certify on the loop as the env runs it, with held commands, its lag,
            its delays and noisy readings, and with IDM drivers as they are. The law has a memory.
        sensors: With `sampled`, "radar" lets each CAV read only its own radar.
        initial: The first controller's K, for u = -Kx; for a `System`, or sympy expressions.
        solver: "schur", "clarabel" or "scs": solve SOS programs, even at degree 2.
        basis: V's terms: "full", or "paper" for z'Pz with z = [x, x^2].
        fit: "quintic" designs on the paper's polynomial fit of the drivers' curve.
        gap_penalty: A weight on each CAV's s~^4, for a law that is gentle in small waves and
            strong near the car ahead. Try 0.005.
        log: A `PlatoonLog` or its path: learn from these data alone. Gamma is then an estimate.
        trip: Design a radar-only law for all speeds from standstill. Gamma is then the gain from
            the acceleration of the car ahead to the CAV's, by default 1.05.
        max_gap: With `trip`, the largest gap in m; by default the road's `gap_cap`.
        progress: Show a progress bar if stderr is a terminal and the work takes over a second.

    Returns:
        A `Result`, with the controller as `policy` and its certified gain as `gamma`.

    Raises:
        InputError: The request is malformed, too large or out of reach.
        LearningError: No controller could be certified.

    Example:
        >>> import gymnasium as gym, hinf_pi
        >>> result = hinf_pi.learn(gym.make("MixedPlatoon-v0"))
        >>> round(result.gamma, 3), result.policy.claim.region
        (0.285, "each human's gap within 4 m of its equilibrium")
    """
    options = Options(
        degree=degree,
        method=method,
        iterations=iterations,
        inner_iterations=inner_iterations,
        gamma=gamma,
        max_gain=max_gain,
        radius=radius,
        robust=robust,
        decentralised=decentralised,
        sampled=sampled,
        sensors=sensors,
        initial=initial,
        solver=solver,
        basis=basis,
        fit=fit,
        gap_penalty=gap_penalty,
        log=log,
        trip=trip,
        max_gap=max_gap,
        progress=bool(progress and sys.stderr and sys.stderr.isatty()),
    )
    with threadpool_limits(1, "blas"):  # on matrices of these sizes, more threads are slower
        result = _for_system(env, options) if isinstance(env, System) else _for_env(env, options)
        try:
            if result.policy.certified:
                _ = result.policy.claim  # reading it checks the certificate
        except CertificateError as error:
            raise LearningError(f"the controller's certificate failed its check: {error}") from None
    if options.gamma is None or result.gamma <= options.gamma:
        return result
    missed = f" The target gamma={options.gamma:g} was not reached: it ends at {up(result.gamma)}."
    status = Status.MISSED if result.complete else result.status
    return replace(result, message=result.message + missed, complete=False, status=status)


def _for_env(env: Any, options: Options) -> Result:
    config = config_of(env)
    if not config.cavs:
        raise InputError("cavs=[]: there is no car to control; name at least one CAV")
    result = _from_log(config, options) if options.given("log") else _for_road(config, options)
    policy = result.policy.for_env(config)
    misread = policy.misreadings(env)
    for sentence in misread:
        warnings.warn(sentence, stacklevel=3)
    return replace(result, policy=replace(policy, notes=(*policy.notes, *misread)))


def _for_road(config: Config, options: Options) -> Result:
    if options.trip:
        from hinf_pi.trip.design import design

        return design(config, options)
    if options.given("initial"):
        shape = len(config.cavs), 2 * config.n_vehicles
        options = options.but(initial=read_feedback(options.initial, shape))
    if options.method != "paper" and not options.needs_sos:
        for name in _FOR_A_LOOP if options.sampled else ["inner_iterations"]:
            if options.given(name):
                raise InputError(f"{name}: the default method has no loop; add method='paper'")
    result, untested = (
        (learn_sampled(config, options), []) if options.sampled else _continuous(config, options)
    )
    plain = config.plain()
    notes = [*result.policy.for_env(plain).caveats(plain), *untested]
    if notes:
        notes[0] = f"Designed on the nearest model. {notes[0]}"
    notes += [] if options.sampled else _advice(result.policy, config, tested=not untested)
    return replace(result, policy=replace(result.policy, notes=tuple(notes)))


def _advice(policy: Policy, config: Config, tested: bool) -> list[str]:
    """Point to the sampled design, where that would prove what this one leaves out."""
    if config.follows_head:
        return []
    if not (config.actuator_lag or config.message_delay or config.reaction_delay):
        idm = config.driver in IDM_DRIVERS and len(config.cavs) < config.n_vehicles and fits(config)
        return [f"For a proof on the nonlinear IDM, {_USE_SAMPLED}."] if idm else []
    sentences = [ANOTHER_CAR]
    if tested and fits(config):
        gain = up(sampled_gain(config, policy.gain), 3)
        sentences.append(f"On this one, a sweep of small waves finds a gain of {gain}.")
    if fits(config):
        sentences.append(f"For a proof on this one, {_USE_SAMPLED}.")
    return [" ".join(sentences)]


def _continuous(config: Config, options: Options) -> tuple[Result, list[str]]:
    """Design with the env's lag and delays in mind, or else without, if that is stable."""
    traffic, timing = Traffic.from_config(config, robust=options.robust), Timing.of(config)
    spans = designs.group_spans(traffic) if options.decentralised else [(1, config.n_vehicles)]
    _check_size(traffic, spans, options)
    design = designs.decentralised if options.decentralised else designs.METHODS[options.method]
    if options.needs_sos:
        from hinf_pi.sos.run import on_road as design
    prompt = Timing(timing.dt, timing.held)
    longest = max(last - first + 1 for first, last in spans)
    inputs = 1 if options.decentralised else len(traffic.cavs)
    if inputs * timing.message + longest * timing.reaction > _MOST_DELAYED_STATES:
        warning = "The delays span too many steps to test the law against; it may be unstable."
        return design(traffic, prompt, options), [warning]
    try:
        return design(traffic, timing, options), []
    except LearningError:
        if timing == prompt:
            raise
    result = design(traffic, prompt, options)
    K, row = result.policy.gain, 0
    for first, last in spans:
        part = build_plant(traffic.part(first, last), 0.0)
        own = K[row : row + len(part.R), 2 * first - 2 : 2 * last]
        row += len(own)
        if loop_gain(part, own @ part.lift, timing) == math.inf:
            raise LearningError(
                "no feedback was found that is stable with this env's delays, lag and integrator; "
                f"{_USE_SAMPLED}, which has them in its model"
            )
    return result, []


def _check_size(traffic: Traffic, spans: list[tuple[int, int]], options: Options) -> None:
    if options.needs_sos:
        check_size(traffic, options.value_degree, options.basis)
    if options.decentralised and traffic.ring:
        raise InputError(
            "decentralised is for platoons, where the groups form a chain; leave it out"
        )
    for first, last in spans:
        if (size := last - first + 1) > LARGEST_GROUP:
            remedy = "add CAVs among them" if options.decentralised else "use decentralised"
            raise InputError(
                f"vehicles {first} to {last} make one design of {2 * size} states, over the limit "
                f"of {LARGEST_GROUP} vehicles; {'use fewer' if traffic.ring else remedy}"
            )


def _for_system(system: System, options: Options) -> Result:
    from hinf_pi.sos.run import on_system

    for name in _FOR_ROADS:
        if options.given(name):
            raise InputError(f"{name} is for roads, not for a System; leave it out")
    return on_system(system, options)


def _from_log(config: Config, options: Options) -> Result:
    found = estimate(config, options.log)
    policy = Policy(
        Traffic.from_config(config), LinearLaw(found.gain), found.gamma, None, tuple(found.notes)
    )
    low, high = found.interval
    message = f"Resampling the log puts the gain between {low:.4g} and {high:.4g} (5% to 95%)."
    return Result(policy, tuple(found.history), None, message)
