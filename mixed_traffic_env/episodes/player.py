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
from mixed_traffic_env.episodes.recorder import Recorder, too_large
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.observations import EQUILIBRIUM_SPEED, GAP_ERRORS, Radar
from mixed_traffic_env.support.numerics import Array


class Player:
    """Drives batches of one road with one controller of the full observation."""

    def __init__(self, config: Config, policy: Any, observations: bool, progress: Any) -> None:
        self.config, self.policy, self.progress = config, policy, progress
        self.keeps, self.radar = observations, Radar(config)
        self.adapter = Adapter(config if observations else config.plain())

    def episodes(
        self, batch: Simulator, seeds: list[int], start: Start | None, to_come: int
    ) -> Iterator[Episode]:
        """Play the batch, unless `to_come` such episodes would not fit in memory."""
        batch.seed(seeds)
        observation, out = batch.reset(start=start)
        planned, n = batch.steps_left_in_each().tolist(), self.config.n_vehicles
        numbers = len(out) + 4 * len(batch.config.cavs) + self.keeps * observation.shape[1]
        if excess := too_large((max(planned) + 1) * numbers, to_come):
            remedy = "run fewer seeds at a time, fewer vehicles or shorter episodes, or raise dt"
            raise InputError(f"these episodes would take {excess}; {remedy}")
        out[at.CARS + 2 * n :] = 0.0
        records, seen, actions = self._play(batch, observation, out, max(planned))
        drawn = draw_parameters(batch.config, batch.keys)
        for env, (seed, rows) in enumerate(zip(seeds, records, strict=True)):
            own_seen, own_actions = seen[: len(rows), env], actions[: len(rows) - 1, env]
            automated = self.policy is not None
            episode = Episode(
                config=self.config,
                seed=int(seed),
                automated=automated,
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
                radar=self._readings(own_seen[:-1]) if automated else None,
                command=self.config.action_scale * own_actions if automated else None,
                planned_steps=planned[env],
            )
            if self.keeps:
                episode = self._with_observations(episode, batch.config, own_seen, own_actions)
            yield episode

    def _play(
        self, batch: Simulator, observation: Any, out: Array, steps: int
    ) -> tuple[list[Array], Any, Array]:
        """Return each episode's output, and by step and env what was seen and the actions.

        Unless the observations are kept, only the radars' entries and v* are.
        """
        radars = np.append(self.radar.places, -1)
        kept = np.arange(observation.shape[1]) if self.keeps else radars
        seen = np.empty((steps + 1, batch.count, len(kept)), np.float32)
        seen[0], actions = observation.take(kept, axis=1), np.zeros((steps, *batch.action_shape))
        recorder, lengths = Recorder(steps, out), np.zeros(batch.count, dtype=np.intp)
        starting, going_on, any_over, memory = lengths == 0, lengths > 0, False, None
        for step, action in enumerate(actions, start=1):
            if self.policy is not None:
                begins = starting if step == 1 else going_on
                answer, memory = ask(self.policy, observation, memory, begins)
                action[:] = as_actions(answer, batch.action_shape)
            last = observation
            observation, out, ended = batch.step(action)
            if self.adapter.pay:
                self.adapter.pay(out)
            recorder.add(out)
            seen[step] = observation.take(kept, axis=1)
            if self.progress:
                self.progress(1)
            if ended:
                over = batch.terminated(out) | (out[at.TRUNCATED] > 0)
                lengths[over & (lengths == 0)], any_over = step, True
                if lengths.all():
                    break
            if any_over:  # a policy never sees what follows the end of an episode
                observation[lengths > 0] = last[lengths > 0]
        return recorder.episodes(lengths.tolist()), seen, actions

    def _readings(self, seen: Any) -> Array:
        places = self.radar.places
        errors = seen[:, places] if self.keeps else seen[:, :-1].reshape(len(seen), *places.shape)
        return np.stack(self.radar.absolute(errors, seen[:, -1:]), axis=-1)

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
