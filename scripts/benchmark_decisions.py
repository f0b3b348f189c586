"""Time one decision of each controller on DeeP-LCC's brake case, and DeeP-LCC's program in full.

The full program is the published one, over all 1,931 columns of the data. OSQP solves it with its
factorisation kept and a warm start. The script checks that it gives the condensed one's answers.
"""

import time
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from baselines.controllers import build
from baselines.controllers.deep_lcc import DEEP_LCC, PAST, DeepLcc, hankel
from baselines.controllers.planning import HORIZON
from mixed_traffic_env import Config, make_config, rollout
from mixed_traffic_env.support.numerics import Array

SEED = 1_000_000
FULL_STEPS = slice(60, 80)  # consecutive, for the warm start, and in the midst of the braking
SETTINGS = {name: value.start for name, value in DEEP_LCC.space.items()}


class Stopwatch:
    """Passes `predict` on, and keeps each call's CPU time."""

    def __init__(self, policy: Any) -> None:
        self.policy = policy
        self.seconds: list[float] = []

    def predict(self, observation: Any, *args: Any, **options: Any) -> Any:
        began = time.process_time()
        answer = self.policy.predict(observation, *args, **options)
        self.seconds.append(time.process_time() - began)
        return answer


class Logged(DeepLcc):
    """Keeps what each condensed program was asked, and its answer."""

    def __init__(self, config: Config) -> None:
        super().__init__(config, **SETTINGS)
        self.log: list[tuple[Array, Array, Array]] = []

    def decide(self, measurements: Array, cav_gaps: Array) -> Array:
        command = super().decide(measurements, cav_gaps)
        self.log.append((measurements[0], cav_gaps[0], command[0]))
        return command


def full_program(config: Config) -> tuple[list[float], float]:
    """Return each solve's CPU time, and the largest difference from the condensed answer."""
    condensed = Logged(config)
    rollout(config, condensed, [SEED])
    n, m = config.n_vehicles, len(config.cavs)
    Up, Uf, Ep, Ef, Yp, Yf = hankel(config)
    weights = np.tile(np.repeat([1.0, SETTINGS["gap_weight"]], [n, m]), HORIZON)
    P = (Yf.T * weights) @ Yf + SETTINGS["input_weight"] * Uf.T @ Uf
    P += SETTINGS["lambda_y"] * Yp.T @ Yp + SETTINGS["lambda_g"] * np.eye(len(P))
    gap_rows = np.tile(np.arange(n + m) >= n, HORIZON)
    A = sparse.csc_matrix(np.vstack([Up, Ep, Ef, Uf, Yf[gap_rows]]))
    solver, zeros = osqp.OSQP(), np.zeros(A.shape[0])
    options = {"eps_abs": 1e-6, "eps_rel": 1e-6, "verbose": False}
    solver.setup(sparse.csc_matrix(np.triu(P)), np.zeros(len(P)), A, zeros, zeros, **options)
    seconds, error = [], 0.0
    for measurements, gaps, command in condensed.log[FULL_STEPS]:
        inputs, outputs = np.split(measurements, [PAST * (m + 1)])
        shift = np.append(np.zeros(HORIZON * m), np.tile(gaps, HORIZON))
        fixed = np.append(inputs, np.zeros(HORIZON))
        began = time.process_time()
        solver.update(
            q=-SETTINGS["lambda_y"] * (outputs @ Yp),
            l=np.append(fixed, condensed.low - shift),
            u=np.append(fixed, condensed.high - shift),
        )
        first = Uf[:m] @ solver.solve(raise_error=True).x
        seconds.append(time.process_time() - began)
        error = max(error, float(np.abs(first - command).max()))
    return seconds[1:], error  # the first solve starts cold


def main() -> None:
    config = make_config("deep-lcc", head="brake", safety_filter=True)
    times = {}
    for name in ("hinf", "mpc", "deep-lcc"):
        watch = Stopwatch(build(name, config)[0].policy)
        rollout(config, watch, [SEED])
        times[name] = watch.seconds
    times["deep-lcc, full program"], error = full_program(config)
    print(f"{'CPU time a decision':24}{'mean, us':>12}{'median':>12}{'longest':>12}{'/ hinf':>9}")
    for name, seconds in times.items():
        figures = "".join(f"{1e6 * f(seconds):12,.0f}" for f in (np.mean, np.median, np.max))
        print(f"{name:24}{figures}{np.mean(seconds) / np.mean(times['hinf']):9,.0f}")
    print(f"The two forms of DeeP-LCC differ by at most {error:.1e} m/s^2.")
    if error > 1e-2:
        raise SystemExit("That is too much: they should solve the same program.")


if __name__ == "__main__":
    main()
