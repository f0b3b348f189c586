"""The three ways to a certified linear controller: accelerated, as published, and by groups."""

from hinf_pi.algorithm import LearningError
from hinf_pi.maths.riccati import Solution
from hinf_pi.models.linear import optimal_gamma
from hinf_pi.models.plant import Matrix, build_plant
from hinf_pi.models.step import Timing
from hinf_pi.models.traffic import PAPER_RADIUS, Traffic
from hinf_pi.options import Options
from hinf_pi.policy.controller import Policy
from hinf_pi.policy.linear_law import LinearLaw
from hinf_pi.quadratic import search
from hinf_pi.quadratic.certificate import Group, QuadraticCertificate
from hinf_pi.quadratic.goal import choose, why_none
from hinf_pi.quadratic.rules import Rules, lowest_accepted
from hinf_pi.quadratic.steps import RiccatiSteps, first_feedback, group_of
from hinf_pi.runs import Result, progress_bar


def accelerated(traffic: Traffic, timing: Timing, options: Options) -> Result:
    """Go from the initial controller to the last in one step.

    At a fixed gamma, evaluation and improvement converge to the solution of the game's Riccati
    equation. That equation needs no starting controller, so it can be solved at the goal at once.
    """
    rules = rules_for(traffic, timing, options)
    with progress_bar("design", options.progress, total=4) as bar:
        optimum = optimal_gamma(rules.linear)
        bar.update()
        radius, solution, trade = choose(traffic, rules, options, optimum)
        bar.update()
        steps = RiccatiSteps(traffic, radius, rules)
        law = steps.law(solution.K, solution.P)
        solution = _tighten(steps, solution)
        group = group_of(steps.plant, solution, traffic.dt)
        certificate = QuadraticCertificate(radius=radius, groups=(group,))
        bar.update()
        first = steps.gamma_of(first_feedback(traffic, options) @ steps.plant.lift) or 0.0
    history = (first, solution.gamma) if first > solution.gamma else (solution.gamma,)
    policy = Policy(traffic, law, history[-1], certificate)
    sentences = [_compare(solution.gamma, optimum, traffic), trade]
    if solution.gamma > 1.01 * optimum and not (options.gamma or traffic.uncertain or trade):
        sentences.append(_cause(options))
    return Result(policy, history, certificate, " ".join(filter(None, sentences)))


def published(traffic: Traffic, timing: Timing, options: Options) -> Result:
    """Run Algorithm 1, from the paper's initial controller or the user's."""
    rules = rules_for(traffic, timing, options)
    steps = RiccatiSteps(traffic, options.radius or PAPER_RADIUS, rules)
    K = first_feedback(traffic, options) @ steps.plant.lift
    run = steps.run(K, options, why_none(traffic, options))
    law = steps.law(run.best.control)
    return Result.of(Policy(traffic, law, run.best.gamma, run.certificate), run)


def decentralised(traffic: Traffic, timing: Timing, options: Options) -> Result:
    """Design each group alone, from the last forwards; its gamma is the next one's tail."""
    radius, tail = options.radius or PAPER_RADIUS, 0.0
    groups: list[Group] = []
    blocks: list[Matrix] = []
    spans = group_spans(traffic)[::-1]
    for first, last in progress_bar("groups", options.progress, spans):
        part = traffic.part(first, last)
        rules = rules_for(part, timing, options, tail)
        plant = build_plant(part, radius, tail=tail)
        solution = lowest_accepted(plant, rules, tail)
        if solution is None:
            raise LearningError(f"vehicles {first} to {last}: {why_none(part, options)}")
        groups.append(group_of(plant, solution, traffic.dt, tail))
        blocks.append(solution.K)
        tail = solution.gamma
    certificate = QuadraticCertificate(radius=radius, groups=tuple(groups[::-1]))
    message = f"Each CAV uses only its own group, of {len(groups)} in all."
    policy = Policy(traffic, LinearLaw.from_blocks(blocks[::-1]), tail, certificate)
    return Result(policy, (tail,), certificate, message)


METHODS = {"accelerated": accelerated, "paper": published}


def group_spans(traffic: Traffic) -> list[tuple[int, int]]:
    """Return each group's first and last vehicle. Humans ahead of every CAV are a group too."""
    firsts = sorted({1, *traffic.cavs})
    lasts = [first - 1 for first in firsts[1:]] + [len(traffic.vehicles)]
    return list(zip(firsts, lasts, strict=True))


def rules_for(traffic: Traffic, timing: Timing, options: Options, tail: float = 0.0) -> Rules:
    """Return what a feedback for this road, or group of it, must satisfy."""
    linear = build_plant(traffic, 0.0, tail=tail).middle()
    return Rules(linear, timing, options.max_gain)


def _compare(gamma: float, optimum: float, traffic: Traffic) -> str:
    middle = " and the middle of the drivers' ranges" if traffic.uncertain else ""
    return (
        f"That is {gamma / optimum:.4f} times the linear optimum, {optimum:.6g}, which is the "
        f"least that any controller can reach for small waves{middle}."
    )


def _cause(options: Options) -> str:
    causes = [f"this {name}" for name in ("max_gain", "radius") if options.given(name)]
    cause = " and ".join(causes) or "these drivers with the env's step, integrator and delays"
    return f"It is the lowest found for {cause}."


def _tighten(steps: RiccatiSteps, solution: Solution) -> Solution:
    """Lower gamma to what this K achieves, but not below its gain in the env's steps."""
    lowest = search.descend(steps.game, solution, solution.K)
    gamma = min(1.001 * max(lowest.gamma, steps.rules.gain_in_steps(solution.K)), solution.gamma)
    return steps.game.solve(gamma, lowest.tau, solution.K) or solution
