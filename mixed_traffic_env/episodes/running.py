"""Whole episodes under a policy, run as one batch."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.simulator import Simulator, as_actions
from mixed_traffic_env.engine.start import Start, draw_parameters
from mixed_traffic_env.errors import InputError, suggest
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.trace import Trace
from mixed_traffic_env.road.validation import brief
from mixed_traffic_env.support.numerics import Array, Keys

MAX_RECORD_BYTES = 4e9


class Controller(Protocol):
    """Anything with Stable-Baselines3's `predict`. Its memory, if it has any, is `state`."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Return an action for each row of `observation`, and the next `state`."""


class Simulation(Protocol):
    """A batch of episodes, as `rollout` drives it. `Simulator` documents each member."""

    config: Config
    keys: Keys
    action_shape: tuple[int, int]

    def seed(self, seeds: Sequence[int]) -> None: ...
    def reset(self, *, start: Start | None) -> tuple[Any, Array]: ...
    def step(self, actions: Array) -> tuple[Any, Array, int]: ...
    def steps_left(self) -> int: ...
    def terminated(self, out: Array) -> NDArray[np.bool_]: ...


# Each is called with (config, count, automated=..., traces=...).
SIMULATORS: dict[str, Callable[..., Simulation]] = {"engine": Simulator}


def check_controller(policy: Any, subject: str) -> None:
    """Refuse what cannot be called as a `Controller`. The message starts with `subject`."""
    remedy = "give it predict(observation, state, episode_start, deterministic)"
    if not callable(getattr(policy, "predict", None)):
        raise InputError(f"{subject} has no predict method; {remedy}")
    try:
        signature = inspect.signature(policy.predict)
    except (TypeError, ValueError):
        return  # compiled functions may not state theirs
    try:
        signature.bind(None, state=None, episode_start=None, deterministic=True)
    except TypeError:
        raise InputError(f"{subject} has predict{signature}; {remedy}") from None


@dataclass(frozen=True, eq=False, repr=False)
class Episode:
    """One episode of T steps, in SI units.

    Every array has T + 1 rows. Row 0 is the start. Row k holds the state at the end of step k,
    and the acceleration, reward and flags of that step; in row 0 those are 0.

    Attributes:
        config: The road. `automated` is False where humans drove the CAVs' cars.
        spacing, velocity, acceleration: Shape (T + 1, n), absolute.
        head_velocity, head_position: The car ahead of vehicle 1.
        equilibrium_speed: v*.
        disturbance: w; the head's speed minus v*, or on a ring the added acceleration.
        filtered, limited: Whether the safety filter, or a limit, acted on any car.
        collision: Whether a gap ever reached 0.
        parameters: Each driver parameter's n values in this episode.
    """

    config: Config
    seed: int
    automated: bool
    spacing: Array
    velocity: Array
    acceleration: Array
    head_velocity: Array
    head_position: Array
    equilibrium_speed: Array
    disturbance: Array
    reward: Array
    filtered: NDArray[np.bool_]
    limited: NDArray[np.bool_]
    collision: bool
    parameters: dict[str, Array]
    _driven: Config = field(compare=False)

    @property
    def time(self) -> Array:
        """Seconds since the start."""
        return np.arange(len(self.reward), dtype=np.float64) * self.config.dt

    @property
    def position(self) -> Array:
        """Each front bumper's place along the road, shape (T + 1, n); not wrapped on a ring."""
        behind = np.cumsum(self.spacing + self.config.vehicle_length, axis=1)
        return self.head_position[:, None] - behind

    @property
    def state(self) -> Array:
        """The true x = [s~1, v~1, ..., s~n, v~n], shape (T + 1, 2n)."""
        v_star = self.equilibrium_speed
        moving = v_star if self.config.follows_head else v_star[0]
        x = np.empty((len(v_star), 2 * self.config.n_vehicles))
        x[:, 0::2] = self.spacing - self._driven.equilibrium_gaps(moving, self.parameters)
        x[:, 1::2] = self.velocity - v_star[:, None]
        return x


def rollout(
    config: Config,
    policy: Controller | None,
    seeds: Iterable[int],
    heads: Sequence[Trace] | None = None,
    *,
    start: Start | None = None,
    simulator: str = "engine",
    progress: Callable[[int], object] | None = None,
) -> list[Episode]:
    """Run the episode of each seed: the one that `env.reset(seed=seed)` begins.

    Args:
        config: The road; `env.unwrapped.config` or `make_config(...)`.
        policy: Gets all episodes' observations at once. With None, humans drive the CAVs' cars.
        seeds: One for each episode.
        heads: A head motion for each seed, in place of `config.head`. The equilibrium moves or
            not as `config` says.
        start: `{"spacing": ..., "velocity": ...}`, or a list of these with one for each seed:
            the n gaps in m and speeds in m/s to begin with. What is left out stays as it was.
        simulator: A name in `SIMULATORS`.
        progress: Called with 1 after each step, as a progress bar's `update` expects.
    """
    if not isinstance(config, Config):
        raise InputError(f"config={brief(config)}; give env.unwrapped.config or make_config(...)")
    if policy is not None:
        check_controller(policy, f"policy={brief(policy)}")
    if not isinstance(seeds, Iterable) or not (seeds := list(seeds)):
        raise InputError(f"seeds={brief(seeds)}; give a list of one or more seeds")
    if heads is not None and [type(head) for head in heads] != [Trace] * len(seeds):
        raise InputError(f"heads={brief(heads)}; give a Trace for each of the {len(seeds)} seeds")
    if simulator not in SIMULATORS:
        raise InputError(f"simulator={simulator!r} is unknown; {suggest(simulator, SIMULATORS)}")
    batch = SIMULATORS[simulator](config, len(seeds), automated=policy is not None, traces=heads)
    batch.seed(seeds)
    record, steps = _play(batch, policy, start, progress)
    drawn = draw_parameters(batch.config, batch.keys)
    n = config.n_vehicles
    return [
        Episode(
            config=config,
            seed=int(seed),
            automated=policy is not None,
            spacing=rows[:, at.CARS : at.CARS + n],
            velocity=rows[:, at.CARS + n : at.CARS + 2 * n],
            acceleration=rows[:, at.CARS + 2 * n :],
            head_velocity=rows[:, at.HEAD_SPEED],
            head_position=rows[:, at.HEAD_POSITION],
            equilibrium_speed=rows[:, at.EQUILIBRIUM],
            disturbance=rows[:, at.DISTURBANCE],
            reward=rows[:, at.REWARD],
            filtered=rows[:, at.FILTERED] > 0,
            limited=rows[:, at.LIMITED] > 0,
            collision=bool(rows[:, at.COLLISION].any()),
            parameters={name: values[env] for name, values in drawn.items()},
            _driven=batch.config,
        )
        for env, seed in enumerate(seeds)
        for rows in [record[: steps[env] + 1, :, env].copy()]
    ]


def _play(
    simulator: Simulation, policy: Controller | None, start: Start | None, progress: Any
) -> tuple[Array, NDArray[np.intp]]:
    """Return every step's output, shape (steps + 1, rows, envs), and each episode's length."""
    observation, out = simulator.reset(start=start)
    out[at.CARS + 2 * simulator.config.n_vehicles :] = 0.0
    rows = simulator.steps_left() + 1
    if rows * out.nbytes > MAX_RECORD_BYTES:
        raise InputError(
            f"these episodes would take {rows * out.nbytes / 1e9:.1f} GB, over the limit of "
            f"{MAX_RECORD_BYTES / 1e9:g} GB; run fewer seeds at a time, or shorter episodes"
        )
    record = np.empty((rows, *out.shape))
    record[0] = out
    lengths = np.zeros(out.shape[1], dtype=np.intp)
    actions, memory = np.zeros(simulator.action_shape), None
    starting, going_on = lengths == 0, lengths > 0
    for step in range(1, len(record)):
        if policy is not None:
            answer = policy.predict(
                observation,
                state=memory,
                episode_start=starting if step == 1 else going_on,
                deterministic=True,
            )
            if not (isinstance(answer, tuple) and len(answer) == 2):
                raise InputError(
                    f"predict returned {type(answer).__name__}; return the pair (actions, state), "
                    "with None for no state"
                )
            actions, memory = as_actions(answer[0], simulator.action_shape), answer[1]
        seen = observation
        observation, record[step], ended = simulator.step(actions)
        if progress:
            progress(1)
        if ended:
            over = simulator.terminated(record[step]) | (record[step, at.TRUNCATED] > 0)
            lengths[over & (lengths == 0)] = step
            if lengths.all():
                break
        if ended or lengths.any():  # a policy never sees what follows the end of an episode
            observation[lengths > 0] = seen[lengths > 0]
    return record, lengths
