"""The road as a PettingZoo `ParallelEnv`. Needs the `multi` extra."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.sensors import Observations
from mixed_traffic_env.engine.simulator import as_actions
from mixed_traffic_env.envs.interface import Roads, start_of
from mixed_traffic_env.envs.views import VIEWS
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.road.setups import Setup

ByAgent = dict[str, Any]


class _ResetInfo(dict[str, Any]):
    """A reset's info, whose flags can be read by name but are not among its items.

    SuperSuit lays those items over the last step's info, where they would hide a collision.
    """

    def __init__(self, info: dict[str, Any]) -> None:
        super().__init__(info)
        self._flags = {name: self.pop(name) for name in ("collision", "filtered", "limited")}

    def __missing__(self, name: str) -> Any:
        return self._flags[name]


class MixedTrafficParallelEnv(Roads, ParallelEnv):  # type: ignore[misc]
    """An agent for each CAV; `mixed_traffic_env.parallel_env` describes it."""

    metadata = Roads.metadata | {"name": "mixed_traffic_v0", "is_parallelizable": True}

    def __init__(self, setup: Setup = None, *, render_mode: str | None = None, **fields: Any):
        seen, _ = self._open(setup, fields, 1, render_mode)
        if not self.config.cavs:
            raise InputError("cavs=[] leaves no agent; name one CAV or more")
        self.possible_agents = [f"cav_{cav}" for cav in self.config.cavs]
        self.agents: list[str] = []
        ends = zip(self.possible_agents, self._share(seen.low), self._share(seen.high), strict=True)
        self.observation_spaces = {agent: Box(low, high) for agent, low, high in ends}
        self.action_spaces = {agent: Box(-1.0, 1.0, (1,)) for agent in self.possible_agents}
        self.state_space = VIEWS["state"](self.config).space

    def observation_space(self, agent: str) -> Box:
        """Return the space of one agent's observation."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        """Return the space of one agent's action."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """Begin the episode that the Gymnasium env begins with the same arguments."""
        self._simulator.seed([seed])
        self._begin(start_of(options) or None)
        self.agents = list(self.possible_agents)
        observations, infos = self._publish()
        return observations, {agent: _ResetInfo(info) for agent, info in infos.items()}

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Hold each agent's action for `dt`."""
        agents = self.agents
        if not agents:
            raise InputError("the env has no running episode; call reset() first")
        if not isinstance(actions, dict) or actions.keys() != set(agents):
            raise InputError(f"actions={brief(actions)}; give one for each of {brief(agents)}")
        own = [as_actions(np.ravel(actions[agent]), (1,)) for agent in agents]
        if self._advance(np.concatenate(own)[None], actions[agents[0]]):
            self.agents = []
        observations, infos = self._publish()
        ends = self._simulator.terminated(self._out), self._out[at.TRUNCATED] > 0
        terminated, truncated = (dict.fromkeys(agents, row.item()) for row in ends)
        rewards = dict.fromkeys(agents, self._out.item(at.REWARD))
        if self._rewards is not None:
            rewards = dict(zip(agents, self._rewards[0].tolist(), strict=True))
        return observations, rewards, terminated, truncated, infos

    def state(self) -> Observations:
        """Return the full observation, for a centralised critic."""
        return self._last_full()[0]

    def _share(self, row: Any) -> Any:
        count = len(self.possible_agents)
        return row.reshape(count, -1) if self._adapter.view.per_cav else np.tile(row, (count, 1))

    def _publish(self) -> tuple[ByAgent, ByAgent]:
        if self.render_mode == "human":
            self.render()
        agents, info = self.possible_agents, self._info(self._out.ravel())
        seen = dict(zip(agents, self._share(self._observe()[0]), strict=True))
        return seen, {agent: dict(info) for agent in agents}
