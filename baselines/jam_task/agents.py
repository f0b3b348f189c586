"""What an agent of the task sees and does, in the env and as a controller."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

import hinf_pi
from mixed_traffic_env import Config, InputError, make_config
from mixed_traffic_env.envs.adapter import Adapter
from mixed_traffic_env.envs.views import SCALED_BOUND
from mixed_traffic_env.episodes.controllers import Translated
from mixed_traffic_env.episodes.functions import with_predict
from mixed_traffic_env.road.link import BY_DISTANCE, Radio
from mixed_traffic_env.road.observations import Radar
from mixed_traffic_env.road.setups import Setup
from mixed_traffic_env.support.numerics import Array

SETUP = "i24-measured"
TASK_FIELDS = {
    "observation": "scaled-radar",
    "action": "cruise",
    "safety_filter": False,  # it reads true values, which no car has
}
HEARD_UNIT = 5.0  # m/s that a message shows as 1


def task_road(setup: Setup = SETUP, **fields: Any) -> Config:
    """Return a set-up with the task's view and action, and with `fields`."""
    return make_config(setup, **TASK_FIELDS | fields)


class Senses:
    """Each agent's view, followed with `messages` by what it hears on the pilots' link.

    For each of the link's channels, that is the sender's speed less the agent's own, and then for
    each a 1. Both are 0 while a channel is silent.
    """

    def __init__(self, adapter: Adapter, messages: bool) -> None:
        self._adapter, config = adapter, adapter.config
        if not (config.cavs and adapter.view.per_cav):
            raise InputError("the task needs a CAV, and a view with a part for each, as 'radar'")
        self._radar, self._cavs = Radar(config), len(config.cavs)
        self._radio = Radio(BY_DISTANCE, config) if messages else None
        space, more = adapter.view.space, 2 * BY_DISTANCE.channels * messages
        low, high = (
            np.pad(end.reshape(self._cavs, -1), ((0, 0), (0, more)), constant_values=bound)
            for end, bound in ((space.low, -SCALED_BOUND), (space.high, SCALED_BOUND))
        )
        self.space = Box(low.ravel(), high.ravel())

    def start(self, count: int) -> tuple[Array, ...]:
        """Return the memory of `count` episodes. A row of zeros is a fresh start."""
        return self._radio.start(count) if self._radio else ()

    def show(self, full: Any, memory: tuple[Array, ...]) -> Any:
        """Take a step, and return the observations with shape (envs, CAVs, numbers)."""
        seen = self._adapter.observe(full).reshape(len(full), self._cavs, -1)
        if not self._radio:
            return seen
        speeds = self._radar(full)[1]
        faster = (self._radio.heard(memory, speeds) - speeds[..., None]) / HEARD_UNIT
        parts = seen, np.nan_to_num(faster).clip(-SCALED_BOUND, SCALED_BOUND), ~np.isnan(faster)
        return np.concatenate(parts, axis=2, dtype=np.float32)


class _Shared(Translated):
    """One agent's model in every CAV, as a controller of the full observation."""

    def __init__(self, model: Any, config: Config, messages: bool) -> None:
        super().__init__(with_predict(model, config, "the model"), config, (), 0)
        self.agents, self._senses = len(config.cavs), Senses(self.adapter, messages)
        shown = (self._senses.space.shape[0] // len(config.cavs),)
        if (wanted := getattr(getattr(model, "observation_space", None), "shape", shown)) != shown:
            raise InputError(
                f"the model takes observations of shape {wanted}, and an agent here sees {shown}; "
                "give messages (--messages) if and only if it was trained with them"
            )

    def show(self, full: Any, budget: Any, last: Any, starts: Any) -> tuple[Any, Any]:
        memory = last or self._senses.start(len(full))
        for part in memory:
            part[starts[:: self.agents]] = 0.0
        return self._senses.show(full, memory).reshape(len(starts), -1), memory


def as_driver(model: Any, setup: Setup = SETUP, *, messages: bool = False, **fields: Any) -> Any:
    """Return a controller for `rollout` or `compare`, in which each CAV is an agent of the task.

    Args:
        model: One agent: an object with `predict`, or a function of its observation. The work of
            wrappers, such as frame stacking, is for it to do.
        setup, messages, fields: As given to the env. Run the controller on that road.
    """
    config = task_road(setup, **fields)
    return hinf_pi.guard(_Shared(model, config, messages), config.plain(), trip=True)
