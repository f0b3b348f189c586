"""The loop between a policy and a batch of episodes."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.simulator import Simulator, as_actions
from mixed_traffic_env.engine.start import Start, draw_parameters
from mixed_traffic_env.envs.adapter import Adapter
from mixed_traffic_env.episodes.controllers import ask
from mixed_traffic_env.episodes.episode import Episode
from mixed_traffic_env.episodes.recorder import Decisions, Recorder, check_size
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.observations import (
    EQUILIBRIUM_SPEED,
    GAP_ERRORS,
)
from mixed_traffic_env.support.numerics import Array


class Player:
    """Drives batches of one road with one controller of the full observation."""

    def __init__(self, config: Config, policy: Any, observations: bool, progress: Any) -> None:
        self.config, self.policy, self.progress = config, policy, progress
        self.keeps = observations
        self.adapter = Adapter(config if observations else config.plain())

    def episodes(
        self, batch: Simulator, seeds: list[int], start: Start | None, to_come: int
    ) -> Iterator[Episode]:
        """Play the batch, unless `to_come` such episodes would not fit in memory."""
        batch.seed(seeds)
        records, seen, decisions = self._play(batch, start, to_come)
        drawn, n = draw_parameters(batch.config, batch.keys), self.config.n_vehicles
        for env, (seed, rows) in enumerate(zip(seeds, records, strict=True)):
            radar, command = None, None
            if self.policy is not None:
                radar, command = decisions.of(env, len(rows) - 1)
            episode = Episode(
                config=self.config,
                seed=int(seed),
                automated=self.policy is not None,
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
                extras=batch.extras(),
                radar=radar,
                command=command,
                planned_steps=decisions.planned_steps[env],
            )
            if self.keeps:
                own = seen[: len(rows), env], decisions.actions[: len(rows) - 1, env]
                episode = self._with_observations(episode, batch.config, *own)
            yield episode

    def _play(
        self, batch: Simulator, start: Start | None, to_come: int
    ) -> tuple[list[Array], Any, Decisions]:
        """Return each episode's output, all observations if they are kept, and the decisions."""
        policy, (observation, out) = self.policy, batch.reset(start=start)
        out[at.CARS + 2 * batch.config.n_vehicles :] = 0.0
        planned = batch.steps_left_in_each().tolist()
        steps, numbers = max(planned), len(out) + 4 * len(batch.config.cavs)
        check_size(steps, numbers + (observation.shape[1] if self.keeps else 0), to_come)
        recorder, kept = Recorder(steps, out), steps if self.keeps else 0
        seen = np.empty((kept + 1, *observation.shape), np.float32)
        seen[0], decisions = observation, Decisions(batch.config, planned)
        lengths = np.zeros(out.shape[1], dtype=np.intp)
        actions, memory = np.zeros(batch.action_shape), None
        starting, going_on, any_over = lengths == 0, lengths > 0, False
        for step in range(1, steps + 1):
            if policy is not None:
                begins = starting if step == 1 else going_on
                decisions.see(observation)
                actions, memory = ask(policy, observation, memory, begins)
                actions = as_actions(actions, batch.action_shape)
                decisions.actions[step - 1] = actions
            last = observation
            observation, out, ended = batch.step(actions)
            self.adapter.rescore(out)
            recorder.add(out)
            if kept:
                seen[step] = observation
            if self.progress:
                self.progress(1)
            if ended:
                over = batch.terminated(out) | (out[at.TRUNCATED] > 0)
                lengths[over & (lengths == 0)], any_over = step, True
                if lengths.all():
                    break
            if any_over:  # a policy never sees what follows the end of an episode
                observation[lengths > 0] = last[lengths > 0]
        return recorder.episodes(lengths.tolist()), seen, decisions

    def _with_observations(
        self, episode: Episode, driven: Config, full: Any, commands: Array
    ) -> Episode:
        config, cavs, full = self.config, self.config.is_cav, full.copy()
        if not episode.automated:  # show the CAVs' own gap errors, as they may want other gaps
            v_star = full[EQUILIBRIUM_SPEED].astype(float)
            humans = driven.equilibrium_gaps(
                v_star, episode.parameters if config.known_gaps else None
            )
            full[GAP_ERRORS][:, cavs] += (humans - config.equilibrium_gaps(v_star))[:, cavs]
            commands = episode.acceleration[1:, cavs] / config.action_scale
        action = np.array(self.adapter.action_for(full[:-1], commands), np.float32)
        if not episode.automated and (outside := np.mean(np.abs(action) > 1)):
            warnings.warn(
                f"{outside:.1%} of the humans' actions lie outside the action space; to imitate "
                'them, use action="acceleration" and clip the rest',
                stacklevel=2,
            )
        return replace(episode, observation=self.adapter.observe(full), action=action)
