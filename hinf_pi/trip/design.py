"""`learn(env, trip=True)`."""

from hinf_pi.options import Options
from hinf_pi.policy.controller import Policy
from hinf_pi.runs import Result, run_certified
from hinf_pi.trip.corridor import Corridor
from hinf_pi.trip.cruise import cruise_for, weights_for
from hinf_pi.trip.model import Radars
from hinf_pi.trip.steps import TripSteps
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError

GAMMA = 1.05
GAMMA_RANGE = (1.03, 1.2)
ITERATIONS = 100


def design(config: Config, options: Options) -> Result:
    """Learn the gentlest law in the corridor whose acceleration gain is at most the target."""
    target, (low, high) = options.gamma or GAMMA, GAMMA_RANGE
    if not low <= target <= high:
        raise InputError(
            f"gamma={target:g}; a trip's is the gain between two cars' accelerations, which is 1 "
            f"for slow waves, so give {low:g} to {high:g}"
        )
    model, corridor = Radars.on(config), Corridor.on(config, options.max_gap or config.gap_cap)
    cruise = cruise_for(corridor, weights_for(config.n_vehicles / len(config.cavs)))
    steps = TripSteps(model, corridor, cruise, target)
    options = options.but(iterations=options.iterations or ITERATIONS, gamma=target)
    run = run_certified(steps, steps.first(), options)
    law, gamma = steps.law(run.best), run.best.gamma
    notes = run.certificate.caveats(model, law, gamma, config)
    return Result.of(Policy(model, law, gamma, run.certificate, notes), run)
