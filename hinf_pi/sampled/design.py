"""Policy iteration on the sampled loop, and the choice of its region."""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from hinf_pi.algorithm import Iterate, LearningError, Status, StepFailed
from hinf_pi.maths.riccati import Solution
from hinf_pi.models.plant import Matrix, build_plant
from hinf_pi.models.step import StepMaps
from hinf_pi.models.traffic import PAPER_RADIUS
from hinf_pi.options import Options
from hinf_pi.policy.claim import up
from hinf_pi.policy.controller import Policy
from hinf_pi.quadratic import search
from hinf_pi.quadratic.certificate import Storage
from hinf_pi.quadratic.steps import GameSteps, first_feedback
from hinf_pi.runs import Result, Run, progress_bar
from hinf_pi.sampled.certificate import SampledCertificate
from hinf_pi.sampled.law import Filter, SampledLaw
from hinf_pi.sampled.model import MOST_STATES, SampledTraffic
from hinf_pi.sampled.observer import OnReadings, observer
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.words import listed

# The radii in m, and what each is worth: the design with the lowest gamma times its factor wins.
RADII = {8.0: 1.0, 6.0: 1.002, 4.0: 1.006, 3.0: 1.05, 2.0: 1.1, 1.0: 1.2, 0.5: 1.4, 0.1: 2.0}
# Likewise the gains from noise, as multiples of the optimum. On the paper's road, 10 costs 0.2%.
NOISE_GAINS = {10.0: 1.0, 30.0: 1.02, 100.0: 1.06}
# The feedback grows without bound near the lowest gamma, so a design stays this share above it.
SLACK = 0.012  # in gamma^2
MARGIN = 1e-4  # times the smallest weight of the cost
TOLERANCE = 5e-4  # of the searches for gamma
_RISES = (1.0, 1.003, 1.01, 1.03, 1.1, 1.3)  # of gamma, where the readings do not allow it


@dataclass(frozen=True)
class Problem:
    """A road, with the lowest gamma that any law reaches for small waves on its middle drivers.

    Attributes:
        limits: Those of the law's commands.
        noise: The gain from the noise that a design must keep, as a multiple of the optimum.
    """

    model: SampledTraffic
    limits: tuple[float, float] | None
    optimum: float
    noise: float = min(NOISE_GAINS)

    def step(self, radius: float, part: SampledTraffic | None = None, **options: Any) -> StepMaps:
        """Return the step of the road, or of a `part` of it."""
        model = self.model
        margin = MARGIN * min(model.theta_s, model.theta_v, model.theta_u) ** 2
        noise_gain = float(up(self.noise * self.optimum, 2))
        step = (part or model).step(radius, **options)
        return replace(step, margin=margin, noise_gain=noise_gain)

    def lowest(self, game: Any) -> Solution | None:
        """Return the solution with the lowest gamma that is found."""
        start = search.solve_somewhere(game, self.optimum)
        return start and search.descend(game, start, tolerance=TOLERANCE)

    def proved(self, radius: float, filters: tuple[Filter, ...]) -> Policy | None:
        """Take the attenuation step on the whole loop, with the env's own cost."""
        law = SampledLaw(filters, self.limits)
        loop = self.step(radius).closed(law.whole)
        if (solution := self.lowest(loop)) is None:
            return None
        value = Storage.of(solution.P, solution.tau)
        certificate = SampledCertificate(radius=radius, noise_gain=loop.noise_gain, value=value)
        return Policy(self.model, law, solution.gamma, certificate)


def learn_sampled(config: Config, options: Options) -> Result:
    """Return a law with memory, certified on the loop of `config`."""
    model = SampledTraffic.of(config, robust=options.robust, sensors=options.sensors)
    _check(model, options)
    limits = None if config.ideal else (model.max_brake, model.max_accel)
    rough = Problem(model, limits, model.theta_v * math.sqrt(len(model.vehicles)))
    linear = rough.lowest(rough.step(0.0, on_command=True).scaled(0))
    if linear is None:
        raise LearningError(_why_none(model, options, "no law can make this loop stable"))
    method = _published if options.method == "paper" else _accelerated
    run = method(replace(rough, optimum=linear.gamma), options)
    policy = run.certificate
    message = (
        f"That is {policy.gamma / linear.gamma:.4f} times {linear.gamma:.4g}, the optimum for "
        "small waves on this car, with every state known and the commands' effort as the cost. "
        + run.message
    )
    history = (*(gamma for gamma in run.history if gamma > policy.gamma), policy.gamma)
    return Result(policy, history, policy.proof, message.strip(), run.complete, run.status)


def _accelerated(problem: Problem, options: Options) -> Run:
    """Solve the game's equation, to which evaluation and improvement converge, on each region."""
    model, enough = problem.model, options.gamma or 0.0
    radii = {radius: worth for radius, worth in RADII.items() if radius <= model.widest_radius}
    if options.radius or not model.nonlinear:
        radii = {options.radius or PAPER_RADIUS: 1.0}
    choices = [
        (1.0 if enough else for_radius * for_noise, radius, noise)
        for radius, for_radius in radii.items()
        for noise, for_noise in NOISE_GAINS.items()
    ]
    floor = cache(lambda radius: problem.lowest(problem.step(radius, on_command=True)))
    best, lowest = None, math.inf
    try:
        for worth, radius, noise in progress_bar("designs", options.progress, choices):
            game = worth * problem.optimum < lowest and floor(radius)
            if not game or worth * _above(game.gamma) >= lowest:
                continue
            design = _on_region(replace(problem, noise=noise), radius, game, enough)
            if design and design.gamma <= enough:
                return Run((), design, "", Status.REACHED)
            if design and worth * design.gamma < lowest:
                best, lowest = design, worth * design.gamma
    except KeyboardInterrupt:
        if best is None:
            raise
        return Run((), best, "Interrupted while other regions were tried.", Status.INTERRUPTED)
    if best is None:
        raise LearningError(_why_none(model, options, "no law with a certificate was found"))
    return Run((), best, "", Status.FINISHED)


def _on_region(problem: Problem, radius: float, game: Solution, enough: float) -> Policy | None:
    """Design each group's filter, from the last forwards; its gamma is the next one's tail.

    With radars, a group is a CAV and the humans up to the next. Otherwise it is the whole road,
    whose lowest solution with every state known is `game`.
    """
    model, tail = problem.model, 0.0
    firsts = [1, *model.cavs[1:]] if model.radar_only else [1]
    filters: list[Filter] = []
    for first, after in reversed([*pairwise([*firsts, len(model.vehicles) + 1])]):
        step = problem.step(radius, model.part(first, after - 1), tail=tail, on_command=True)
        floor = game if len(firsts) == 1 else problem.lowest(step)
        if floor is None:
            return None
        gamma = max(_above(floor.gamma, tail), enough if first == 1 else 0.0)
        solution = _observed(problem, step, gamma, floor.tau)
        if solution is None:
            return None
        filters.insert(0, solution.K)
        tail = solution.gamma
    return problem.proved(radius, tuple(filters))


def _above(floor: float, tail: float = 0.0) -> float:
    """Add the slack, as a share of what a group adds to the gamma^2 of its tail."""
    return math.sqrt(floor**2 + SLACK * (floor**2 - tail**2))


def _observed(problem: Problem, step: StepMaps, gamma: float, tau: Matrix) -> Solution | None:
    """Return a law on the readings at `gamma`, or else at the lowest level that is found."""
    plant: Any = OnReadings(step)
    for rise in _RISES:
        if game := plant.game.solve(gamma * rise, tau):
            tau = search.centre(plant.game, game, rounds=3).tau
        if solution := plant.solve(gamma * rise, tau):
            return solution if rise == 1 else search.descend(plant, solution, tolerance=TOLERANCE)
    return problem.lowest(plant) if problem.noise == max(NOISE_GAINS) else None


class SampledSteps(GameSteps):
    """The steps of Algorithm 1. A control is a feedback on all of the step's state y."""

    game: StepMaps

    def __init__(self, problem: Problem, radius: float) -> None:
        self.problem, self.radius = problem, radius
        super().__init__(OnReadings(problem.step(radius, on_command=True)).game)

    def floor(self, K: Matrix | None) -> float:
        """Return the optimum for small waves."""
        return self.problem.optimum

    def certify(self, iterate: Iterate[Matrix, Solution]) -> Policy:
        """Improve once more on an estimate of y, which needs some slack in gamma."""
        for slack in SLACK * 2.0 ** np.arange(-2, 7):
            value = self.evaluate(iterate.control, iterate.gamma * (1 + slack), iterate.value)
            law = observer(self.game, value)
            if law and (policy := self.problem.proved(self.radius, (law,))):
                return policy
        raise StepFailed("the readings tell too little of the state")


def _published(problem: Problem, options: Options) -> Run:
    """Run Algorithm 1 from the paper's first controller or the user's."""
    model = problem.model
    steps = SampledSteps(problem, options.radius or min(PAPER_RADIUS, model.widest_radius))
    K = first_feedback(model, options) @ build_plant(model, 0.0).lift
    K = np.pad(K, ((0, 0), (0, model.n_states - K.shape[1])))
    return steps.run(K, options, _why_none(model, options, "no first controller was found"))


def _check(model: SampledTraffic, options: Options) -> None:
    if model.n_states > MOST_STATES:
        raise InputError(
            f"sampled: the cars, with their lag and their delays in steps of dt={model.dt:g}, make "
            f"{model.n_states} states, over the limit of {MOST_STATES}; use fewer vehicles or a "
            "longer dt"
        )
    if model.radar_only and model.ring and len(model.cavs) > 1:
        raise InputError("sensors='radar': on a ring it needs a single CAV; use sensors='state'")
    if (options.radius or 0.0) > model.widest_radius:
        raise InputError(
            f"radius={options.radius:g} takes in a closed gap or a standstill; give less than "
            f"{model.widest_radius:.3g}"
        )


def _why_none(model: SampledTraffic, options: Options, cause: str) -> str:
    applies = {
        "shorten reaction_delay, as drivers this late may be unstable on their own": model.reaction,
        "narrow driver_ranges": model.uncertain,
        "lower radius": options.radius,
        "use sensors='state'": model.radar_only,
        "add CAVs": True,
    }
    return f"{cause}; {listed([remedy for remedy, fits in applies.items() if fits], 'or')}"
