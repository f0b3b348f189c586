"""A corridor as a PettingZoo env. libsumo holds one run in a process, so each env has its own."""

import os
import pickle
import subprocess
import sys
import weakref
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.sumo.agents import OBSERVATION_SIZE, PIECES, Agents, as_action
from mixed_traffic_env.sumo.corridors import CorridorRoad
from mixed_traffic_env.sumo.traffic import CRASHED, running
from mixed_traffic_env.support.checks import number, whole_number

_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"


class CorridorEnv(ParallelEnv):
    """The CAVs of a corridor, as agents that come and go. `corridor_env` makes one.

    An agent `cav_N` appears when its car enters, and terminates when it leaves. The others are
    truncated when the run ends. Time with no CAV on the road is skipped, so `agents` is empty only
    at the end. There is no `possible_agents`. A step lasts 0.5 s, or SUMO's step if that is longer.

    docs/guides/corridors.md gives the observation, the action and the state. Every agent's reward
    is the number of cars that left the road in the step.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "mixed_traffic_corridor_v0", "render_modes": []}
    render_mode = None

    def __init__(self, corridor: CorridorRoad, cav_share: float) -> None:
        self.corridor, self.cav_share = corridor, number("cav_share", cav_share, 0, 1)
        if not self.cav_share:
            raise InputError("cav_share=0 leaves no agent; give a share above 0")
        self.agents: list[str] = []
        self.state_space = spaces.Box(0, np.inf, (3 * PIECES,))
        self._observation_space = spaces.Box(0, np.inf, (OBSERVATION_SIZE,))
        self._action_space = spaces.Box(-1, 1, (1,))
        self._random = np.random.default_rng()
        self._server: subprocess.Popen[bytes] | None = None

    def observation_space(self, agent: str) -> spaces.Box:
        """Return the space, which all agents share."""
        return self._observation_space

    def action_space(self, agent: str) -> spaces.Box:
        """Return the space, which all agents share."""
        return self._action_space

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Any, Any]:
        """Start from an empty road. A seed gives the same cars as it does in a race."""
        if seed is not None:
            self._random = np.random.default_rng(whole_number("seed", seed, 0))
        seed = int(self._random.integers(2**32, 2**62) if seed is None else seed)
        self.agents, self._numbers = [], count()
        self._names: dict[str, str] = {}  # each CAV's agent
        self._seen: dict[str, Any] = {}
        if self._advance((self.corridor, self.cav_share, seed))[1]:
            raise InputError(f"no CAV enters {self.corridor.name}; raise cav_share or the demand")
        return dict(self._seen), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        """Take an action from each of `agents`. One that leaves gets its last observation again."""
        if not self.agents:
            raise InputError("there is no run under way; call reset()")
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise InputError(f"there is no action for {missing[0]}; give one for each of `agents`")
        before = self._seen
        left, over = self._advance([as_action(actions[agent]) for agent in self.agents])
        seen = before | self._seen
        terminations = {agent: agent not in self._seen for agent in seen}
        truncations = {agent: over and agent in self._seen for agent in seen}
        rewards = dict.fromkeys(seen, float(left))
        return seen, rewards, terminations, truncations, {agent: {} for agent in seen}

    def state(self) -> Any:
        """Return the whole road, for a central critic."""
        return self._state

    def close(self) -> None:
        """End SUMO's process."""
        if self._server:
            self._stop()
        self._server, self.agents = None, []

    def _advance(self, request: Any) -> tuple[int, bool]:
        cars, observations, self._state, left, over = self._ask(request)
        known = [car for car in cars if car in self._names or not over]
        self._names = {car: self._names.get(car) or f"cav_{next(self._numbers)}" for car in known}
        self._seen = {self._names[car]: observations[cars.index(car)] for car in known}
        self.agents = [] if over else list(self._seen)
        return left, over

    def _ask(self, request: Any) -> Any:
        if self._server is None:
            command, pipe = [sys.executable, "-c", _SERVE, *map(str, sys.path)], subprocess.PIPE
            self._server = subprocess.Popen(command, stdin=pipe, stdout=pipe)
            self._stop = weakref.finalize(self, _stop, self._server)
        server: Any = self._server
        try:
            pickle.dump(request, server.stdin)
            server.stdin.flush()
            if isinstance(answer := pickle.load(server.stdout), InputError):
                raise answer
        except BaseException as error:  # after a Ctrl-C too, the next answer would be an old one
            self.close()
            if isinstance(error, EOFError | OSError):
                raise InputError(CRASHED.format(self.corridor.name)) from None
            raise
        return answer


def _stop(server: "subprocess.Popen[bytes]") -> None:
    with suppress(subprocess.TimeoutExpired, OSError):
        server.communicate(b".", timeout=5)  # no pickle, so it ends, and removes its folder
    server.kill()
    server.wait()


def _serve() -> None:
    """Answer each request: a tuple starts a run, and a list holds the agents' actions."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever SUMO prints must not mix with the answers
    request = pickle.load(sys.stdin.buffer)
    try:
        while True:
            with running(*request) as traffic:
                agents, request = Agents(traffic), []
                while isinstance(request, list):
                    left = agents.act(np.array(request))
                    while not (agents.cars or traffic.over):
                        left += agents.act(np.zeros(0))
                    seen = agents.observations.astype(np.float32)
                    pickle.dump((agents.cars, seen, agents.state(), left, traffic.over), answers)
                    answers.flush()
                    request = pickle.load(sys.stdin.buffer)
    except InputError as error:
        pickle.dump(error, answers)
        answers.flush()
    except (EOFError, pickle.UnpicklingError, BrokenPipeError, KeyboardInterrupt):
        pass
