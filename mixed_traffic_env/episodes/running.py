"""Whole episodes under a policy, run as one batch."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from typing import Any, Protocol

import numpy as np

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.simulator import as_actions
from mixed_traffic_env.engine.start import Start, draw_parameters, split_start
from mixed_traffic_env.envs.observations import GAP_ERRORS, HEAD_ERROR, SPEED_ERRORS
from mixed_traffic_env.episodes.episode import Episode
from mixed_traffic_env.episodes.recorder import Recorder, check_size
from mixed_traffic_env.episodes.simulators import Simulation, check_simulator
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.trace import Trace
from mixed_traffic_env.road.validation import brief
from mixed_traffic_env.support.numerics import Array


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
        simulator: "engine", or with the extra `sumo`, "sumo" or "sumo-two-lanes".
        progress: Called with 1 after each step, as a progress bar's `update` expects.

    Example:
        >>> from mixed_traffic_env import make_config
        >>> start = {"spacing": [12, 20, 20], "velocity": [18, 15, 15]}
        >>> (episode,) = rollout(make_config(head="steady"), None, [0], start=start)
        >>> episode.spacing[[0, -1], 0].round().tolist()
        [12.0, 20.0]
    """
    if not isinstance(config, Config):
        raise InputError(f"config={brief(config)}; give env.unwrapped.config or make_config(...)")
    if getattr(policy, "is_human", False):
        policy = None
    if policy is not None:
        check_controller(policy, f"policy={brief(policy)}")
    if not isinstance(seeds, Iterable) or not (seeds := list(seeds)):
        raise InputError(f"seeds={brief(seeds)}; give a list of one or more seeds")
    if heads is not None and [type(head) for head in heads] != [Trace] * len(seeds):
        raise InputError(f"heads={brief(heads)}; give a Trace for each of the {len(seeds)} seeds")
    kind, automated = check_simulator(simulator, config), policy is not None
    groups = [(seeds, heads, start)]
    if not kind.batches:
        starts = split_start(config, start, len(seeds))
        groups = [([seed], heads and [heads[k]], starts[k]) for k, seed in enumerate(seeds)]
    episodes: list[Episode] = []
    for own_seeds, own_heads, own_start in groups:
        with closing(kind(config, len(own_seeds), automated=automated, traces=own_heads)) as batch:
            batch.seed(own_seeds)
            records = _play(batch, policy, own_start, progress, len(seeds) - len(episodes))
            drawn = draw_parameters(batch.config, batch.keys)
            episodes += [
                Episode(
                    config=config,
                    seed=int(seed),
                    automated=automated,
                    parameters={name: values[env] for name, values in drawn.items()},
                    _driven=batch.config,
                    extras=batch.extras(),
                    **_signals(records[env], config.n_vehicles),
                )
                for env, seed in enumerate(own_seeds)
            ]
    return episodes


def _signals(rows: Array, n: int) -> dict[str, Any]:
    return {
        "spacing": rows[:, at.CARS : at.CARS + n],
        "velocity": rows[:, at.CARS + n : at.CARS + 2 * n],
        "acceleration": rows[:, at.CARS + 2 * n : at.CARS + 3 * n],
        "head_velocity": rows[:, at.HEAD_SPEED],
        "head_position": rows[:, at.HEAD_POSITION],
        "equilibrium_speed": rows[:, at.EQUILIBRIUM],
        "disturbance": rows[:, at.DISTURBANCE],
        "reward": rows[:, at.REWARD],
        "filtered": rows[:, at.FILTERED] > 0,
        "limited": rows[:, at.LIMITED] > 0,
        "collision": bool(rows[:, at.COLLISION].any()),
    }


def _play(
    batch: Simulation, policy: Controller | None, start: Start | None, progress: Any, to_come: int
) -> list[Array]:
    """Return each episode's output, shape (steps + 1, rows), if `to_come` such fit in memory."""
    observation, out = batch.reset(start=start)
    out[at.CARS + 2 * batch.config.n_vehicles :] = 0.0
    steps = batch.steps_left()
    check_size(steps, len(out), to_come)
    if policy is not None and batch.radar_only:
        _check_radar_only(batch, policy, observation)
    recorder = Recorder(steps, out)
    lengths = np.zeros(out.shape[1], dtype=np.intp)
    actions, memory = np.zeros(batch.action_shape), None
    starting, going_on, any_over = lengths == 0, lengths > 0, False
    for step in range(1, steps + 1):
        if policy is not None:
            begins = starting if step == 1 else going_on
            actions, memory = _ask(policy, observation, memory, begins, batch.action_shape)
        seen = observation
        observation, out, ended = batch.step(actions)
        recorder.add(out)
        if progress:
            progress(1)
        if ended:
            over = batch.terminated(out) | (out[at.TRUNCATED] > 0)
            lengths[over & (lengths == 0)], any_over = step, True
            if lengths.all():
                break
        if any_over:  # a policy never sees what follows the end of an episode
            observation[lengths > 0] = seen[lengths > 0]
    return recorder.episodes(lengths.tolist())


def _ask(
    policy: Controller, observation: Any, memory: Any, begins: Any, shape: tuple[int, int]
) -> tuple[Array, Any]:
    answer = policy.predict(observation, state=memory, episode_start=begins, deterministic=True)
    if not (isinstance(answer, tuple) and len(answer) == 2):
        raise InputError(
            f"predict returned {type(answer).__name__}; return the pair (actions, state), "
            "with None for no state"
        )
    return as_actions(answer[0], shape), answer[1]


def _check_radar_only(batch: Simulation, policy: Controller, observation: Any) -> None:
    """Refuse a policy whose first action changes with what no CAV's radar sees."""
    cavs, other = batch.config.is_cav, observation.copy()
    other[GAP_ERRORS] += ~cavs
    other[SPEED_ERRORS] += ~(cavs | np.r_[cavs[1:], False])
    other[HEAD_ERROR] += ~cavs[0]
    begins = np.ones(len(other), dtype=bool)
    one, two = (_ask(policy, o, None, begins, batch.action_shape)[0] for o in (observation, other))
    if not np.allclose(one, two, rtol=0, atol=1e-7):
        raise InputError(
            "this controller reads other cars than the one ahead, and where cars change lanes "
            "their order is lost; use a radar-only controller, or one lane"
        )
