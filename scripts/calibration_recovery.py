"""How well calibration recovers known drivers, in long platoons and in many short pairs."""

import numpy as np

from baselines.calibration.command import calibrate_population
from mixed_traffic_env import PlatoonLog, Trace, make_config, rollout
from mixed_traffic_env.humans.platoon_fit import calibrate

DRIVERS = 10
RANGES = {
    "alpha": (0.4, 0.8),
    "beta": (0.7, 1.1),
    "s_st": (3, 7),
    "s_go": (30, 40),
    "v_max": (27, 35),
}
HEADS: dict[str, Trace | str] = {
    "stop and go, 0 to 25 m/s": Trace(
        10 * np.arange(37), [12, 22, 20, 4, 0, 14, 25, 8, 18] * 4 + [12]
    ),
    "`random` waves about 15 m/s": "random",
}


def worst_errors(head: Trace | str, noise: float) -> list[float]:
    """Return each parameter's largest relative error over the drivers of one platoon."""
    config = make_config(
        n_vehicles=DRIVERS,
        head=head,
        duration=360,
        random_drivers=True,
        driver_ranges=RANGES,
        driver_noise=noise,
    )
    (episode,) = rollout(config, None, [1])
    rng = np.random.default_rng(1)
    speed = rng.normal(np.c_[episode.head_velocity, episode.velocity], noise)
    log = PlatoonLog(episode.time, speed, rng.normal(episode.spacing, noise))
    drivers = calibrate(log, make_config()).drivers
    return [
        float(np.abs([d.parameters[name] for d in drivers] / episode.parameters[name] - 1).max())
        for name in RANGES
    ]


def population_rows(noise: float = 0.1) -> dict[str, list[str]]:
    """Return the true and the fitted ranges of 30 drivers, each seen for a minute in congestion."""
    rng, logs, truth = np.random.default_rng(1), [], []
    for seed in range(30):
        head = Trace(10 * np.arange(7), rng.uniform(2, 16, 7))
        config = make_config(
            n_vehicles=1, head=head, random_drivers=True, driver_ranges=RANGES, driver_noise=noise
        )
        (episode,) = rollout(config, None, [seed])
        speed = rng.normal(np.c_[episode.head_velocity, episode.velocity], noise)
        logs.append(PlatoonLog(episode.time, speed, rng.normal(episode.spacing, noise)))
        truth.append([episode.parameters[name][0] for name in RANGES])
    result = calibrate_population(logs, make_config())
    ends = np.quantile(truth, [0.05, 0.95], axis=0).T
    fitted = [result.config.parameter_bounds[name][0] for name in RANGES]
    rows = {
        "the true middle 90%": ends,
        f"fitted, gamma {result.gamma:.3g}": fitted,
    }
    return {name: [f"{low:.3g} to {high:.3g}" for low, high in row] for name, row in rows.items()}


def main() -> None:
    """Print two Markdown tables."""
    print(f"| head | noise | {' | '.join(RANGES)} |\n" + "|---" * (2 + len(RANGES)) + "|")
    for name, head in HEADS.items():
        for noise in (0, 0.05, 0.1):
            cells = " | ".join(f"{error:.1%}" for error in worst_errors(head, noise))
            print(f"| {name} | {noise} | {cells} |", flush=True)
    print(f"\n| 30 pairs | {' | '.join(RANGES)} |\n" + "|---" * (1 + len(RANGES)) + "|")
    for name, ranges in population_rows().items():
        print(f"| {name} | {' | '.join(ranges)} |")


if __name__ == "__main__":
    main()
