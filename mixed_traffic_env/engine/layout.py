"""Where the kernel finds each number.

Envs are stepped in blocks of `width` lanes, so that a block's work stays in the processor's cache
and its loops run on vector instructions. In a row of cars, vehicle i of lane e is at
`(i - 1) * width + e`: the car ahead is always `width` places earlier.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.drivers import CRUISE_SETTINGS, WANDER_TIME
from mixed_traffic_env.road.heads import WAVE_COUNT
from mixed_traffic_env.road.validation import count_steps
from mixed_traffic_env.support.numerics import Array

# Rows of `cars`. PARAMETERS starts the drivers' true parameters, then come the nominal ones, and
# last the accelerations that the drivers have chosen but not yet acted on. CRUISE is 1 in a car
# under commercial cruise control, and WANDER is a wandering driver's z.
GAP, SPEED, ACTUATOR, STREAM, TRUE_GAP, ASSUMED_GAP, CRUISE, WANDER, PARAMETERS = range(9)

# Rows of `lanes`, which hold one number for each env. LAG_DECAY and LAG_MEAN are `lag_shares`.
STEP, LAST_STEP, TABLE_ROW, V_STAR, MOTION, ODOMETER, LAG_DECAY, LAG_MEAN, AMPLITUDES = range(9)
FREQUENCIES = AMPLITUDES + WAVE_COUNT
LANE_ROWS = FREQUENCIES + WAVE_COUNT

# Rows of a step's output. From CARS on: n gaps, n speeds, n accelerations.
REWARD, HEAD_SPEED, HEAD_POSITION, DISTURBANCE, EQUILIBRIUM = range(5)
FILTERED, LIMITED, COLLISION, TRUNCATED, CARS = range(5, 10)

OBSERVATION_BOUND = 1e6
NOISE_BITS = 13
TOP_SPEED = 50.0  # m/s; the collision penalty outweighs any driving that stays below it


def pack_settings(config: Config, wave_count: int, forced: bool) -> NDArray[Any]:
    """Return the kernel's constants as one record."""
    rule = config.cav_gap_rule or (0.0, 0.0)
    whole = {
        "law": 0,  # the addresses of the drivers' code, which the simulator fills in
        "gap_law": 0,
        "wave_count": wave_count,
        "forced": forced and config.disturbed_vehicle is not None,
        "n": config.n_vehicles,
        "parameter_count": len(config.driver_model.defaults),
        "warmup": count_steps(config.warmup, config.dt),
        "reaction": round(config.reaction_delay / config.dt),
        "disturbed": config.disturbed_vehicle or 0,
        "ring": config.road == "ring",
        "euler": config.integrator == "euler",
        "ideal": config.ideal,
        "filter": config.safety_filter,
        "noisy": config.has_driver_chance,
        "wanders": config.driver_model.wandering is not None,
        "cruise": config.cruise_share > 0,
        "follows": config.follows_head,
        "known_gaps": config.known_gaps,
        "gap_rule": config.cav_gap_rule is not None and bool(config.cavs),
    }
    real = {
        "dt": config.dt,
        "max_accel": config.max_accel,
        "max_brake": config.max_brake,
        "action_scale": config.action_scale,
        "safety_gap": config.safety_gap,
        "lag": config.actuator_lag,
        "follow_rate": -math.expm1(-config.dt / config.equilibrium_time),
        "wander_decay": math.exp(-config.dt / WANDER_TIME),
        "wander_shock": math.sqrt(-math.expm1(-2 * config.dt / WANDER_TIME)),
        **CRUISE_SETTINGS[config.cruise_setting]._asdict(),
        "rule_gap": rule[0],
        "rule_time": rule[1],
        "q_s": config.theta_s**2,
        "q_v": config.theta_v**2,
        "r": config.theta_u**2,
        "collision_penalty": -1 if config.collision_penalty is None else config.collision_penalty,
        "widest_equilibrium": np.sum(config.equilibrium_gaps(TOP_SPEED) ** 2) * config.follows_head,
    }
    kinds = [(name, np.int64) for name in whole] + [(name, np.float64) for name in real]
    return np.array([(*whole.values(), *real.values())], kinds)


class Blocks:
    """The state of `count` envs, laid out for the kernel."""

    def __init__(self, cars: Array, lanes: Array) -> None:
        """Pack `cars` of shape (envs, rows, n) and `lanes` of shape (envs, rows)."""
        self.count, rows, n = cars.shape
        blocks = math.ceil(self.count / min(max(4096 // n, 8), 128))  # the fastest, by measurement
        self.width = self.count if blocks == 1 else 8 * math.ceil(self.count / blocks / 8)
        blocks = math.ceil(self.count / self.width)
        self.cars = np.empty((blocks, rows, n * self.width))
        self.lanes = np.empty((blocks, LANE_ROWS, self.width))
        slots = np.arange(blocks * self.width)
        source = np.minimum(slots, self.count - 1)  # spare lanes copy the last env
        self.put(slots, cars[source], lanes[source])

    def put(self, envs: NDArray[np.intp], cars: Array, lanes: Array) -> None:
        """Overwrite the state of `envs`."""
        block, lane = np.divmod(envs, self.width)
        self._by_vehicle()[block, :, :, lane] = cars
        self.lanes[block, :, lane] = lanes

    def get(self, envs: NDArray[np.intp]) -> tuple[Array, Array]:
        """Return a copy of the state of `envs`, in the shapes that `put` takes."""
        block, lane = np.divmod(envs, self.width)
        return self._by_vehicle()[block, :, :, lane], self.lanes[block, :, lane]

    def _by_vehicle(self) -> Array:
        return self.cars.reshape(*self.cars.shape[:2], -1, self.width)
