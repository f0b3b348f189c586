"""How learning from a log degrades with noise and with a shorter log, with three followers.

The true gain is swept on the true linearised model, which the learner never sees.
"""

import numpy as np

from hinf_pi.model_free import estimate, record_log
from hinf_pi.models.linear import linear_model, optimal_gamma, swept_gain
from mixed_traffic_env import InputError, make_config

SEEDS = range(20)
CASES = [  # The CAV, minutes, sensor noise in m and m/s, drivers' noise in m/s^2.
    *((1, 10, sensor, 0) for sensor in (0, 0.1, 0.3, 0.5, 1)),
    *((1, 10, 0, driver) for driver in (0.3, 1, 3)),
    (1, 1, 0, 0),
    (1, 1, 0.1, 0.3),
    (3, 10, 0, 0),
    (3, 10, 0.1, 0.3),
    (3, 10, 0.3, 1),
]


def row(cav: int, minutes: float, sensor_noise: float, driver_noise: float) -> str:
    """Return one line of the table."""
    config = make_config(cavs=[cav], sensor_noise=sensor_noise, driver_noise=driver_noise)
    model = linear_model(config)
    optimum, excess, misses = optimal_gamma(model), [], []
    for seed in SEEDS:
        log = record_log(config, minutes=minutes, seed=seed)
        try:
            result = estimate(config, log)
        except InputError:
            continue
        true = swept_gain(model, result.gain)
        excess.append(true / optimum - 1)
        misses.append(abs(result.gamma / true - 1))
    figures = [np.median(excess), max(excess), max(misses)] if excess else []
    cells = [f"{figure:.1%}" for figure in figures] or ["-"] * 3
    refused = len(SEEDS) - len(excess)
    case = f"{cav} | {minutes} | {sensor_noise} | {driver_noise}"
    return f"| {case} | {refused} | {' | '.join(cells)} |"


def main() -> None:
    """Print a Markdown table."""
    print(
        f"| CAV | minutes | sensor noise | drivers' noise | refused, of {len(SEEDS)} "
        "| true gain over the optimum, median | worst | error of the estimate, worst |"
    )
    print("|---" * 8 + "|")
    for case in CASES:
        print(row(*case), flush=True)


if __name__ == "__main__":
    main()
