"""`guard(..., trip=True)`: any controller, behind a least gap and a bound on the gain."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hinf_pi.policy.controller import Policy
from hinf_pi.policy.file import opened
from hinf_pi.policy.guarded import Guarded
from hinf_pi.policy.memory import next_memory
from hinf_pi.trip_guard import loops
from hinf_pi.trip_guard.bounds import BUDGET, COMMANDS
from hinf_pi.trip_guard.design import design
from hinf_pi.trip_guard.law import GuardLaw
from mixed_traffic_env import Config
from mixed_traffic_env.envs.adapter import InView
from mixed_traffic_env.envs.unwrapping import config_of
from mixed_traffic_env.envs.views import RADAR_VIEWS
from mixed_traffic_env.episodes.controllers import as_controller
from mixed_traffic_env.episodes.probing import reads_others
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.road.observations import cav_table
from mixed_traffic_env.support.laws import COVERED, CompiledLaw
from mixed_traffic_env.support.numerics import Array

_ALONE = "the controller {}, so the guard holds the speed as far as it may"


class TripGuardState(NamedTuple):
    """A trip guard's memory, with a row for each env and CAV, and its controller's own state."""

    memory: Array
    proposed: Array
    inner: Any

    @property
    def budget(self) -> Array:
        """What each CAV may still spend, in m^2/s^3."""
        return self.memory[..., BUDGET]

    @property
    def covered(self) -> NDArray[np.bool_]:
        """For each CAV, whether the last decision was made inside the region."""
        return self.memory[..., COVERED] > 0

    @property
    def acted(self) -> NDArray[np.bool_]:
        """For each CAV, whether the guard changed the last command by more than 0.01 m/s^2."""
        return ~(np.abs(self.memory[..., COMMANDS] - self.proposed) <= 0.01)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TripGuard(Guarded):
    """A controller behind a trip guard. `guard(..., trip=True)` makes one."""

    _title = "Trip guard"
    _state_type = TripGuardState

    law: GuardLaw

    @property
    def guard_law(self) -> CompiledLaw:
        """The guard's step for one CAV, for `Onboard` and the exports."""
        return self.law.guard_law

    def _act(
        self, observation: Array, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[NDArray[np.float32], TripGuardState]:
        seen, cavs = self._rows(observation, state), self._cavs
        if state is None:
            self.model.state_of(seen)  # which refuses another road's observations
        last, _, inner = state or (None, None, None)
        shape = len(seen), len(cavs)
        memory = next_memory(last, (*shape, self.law.memory_size), episode_start)

        wanted, actions, fault = np.zeros(shape), np.empty(shape, np.float32), ""
        if self.driver is not None:
            shown = seen.astype(np.float32)
            wanted, inner, fault = self._proposal(shown, inner, episode_start, deterministic)
        found = loops.act(self.law.record, cavs, seen, wanted, self.action_scale, memory, actions)
        if found == loops.BAD_READING:
            raise InputError("observation holds NaN or infinity; give finite numbers")
        if found == loops.BAD_PROPOSAL:
            warnings.warn(_ALONE.format(fault), stacklevel=3)
        state = TripGuardState(memory, wanted * self.action_scale, inner)
        return actions if observation.ndim == 2 else actions[0], state

    def _read(self, name: str, value: Any, size: int, remedy: str) -> Array:
        """Take an env's own observation as it is, for speed: `loops.act` checks what it reads."""
        from_env = name == "observation" and getattr(value, "dtype", None) == np.float32
        if from_env and value.shape[-1:] == (size,):
            return np.asarray(value)
        return super()._read(name, value, size, remedy)

    def for_env(self, env: Any) -> Self:
        """Return the guard for the layout, observation and action of an env or `Config`.

        It stays the guard of the car that it was designed for; see `caveats`.
        """
        moved = super().for_env(env)
        if hasattr(self.driver, "for_env"):
            return replace(moved, driver=self.driver.for_env(moved.config))
        return moved

    @cached_property
    def _in_view(self) -> InView:
        assert self._view
        by_radar = self._view.observation in RADAR_VIEWS and self.driver is not None
        if by_radar and reads_others(self.driver, self.config, self.config.cavs):
            raise InputError(
                f"observation={self._view.observation!r} hides cars that the guarded controller "
                "reads; run it with rollout or compare, or use 'state'"
            )
        return super()._in_view

    @cached_property
    def _cavs(self) -> Array:
        return cav_table(self.config)


def trip_guard(
    controller: Any, env: Any, gamma: float | None = None, saved: Any = None
) -> TripGuard:
    """Put `controller`, or None, behind the guard for the env's car or the `saved` one."""
    config = config_of(env)
    if isinstance(controller, TripGuard):  # one guard is enough
        return replace(
            trip_guard(controller.driver, env, gamma, saved), controller=controller.controller
        )
    alone = design(config, gamma) if saved is None else _saved(saved, config, gamma)
    driver = None if controller is None else as_controller(controller, env)
    made = TripGuard(
        model=alone.model,
        law=alone.law,  # type: ignore[arg-type]
        gamma=alone.gamma,
        proof=alone.proof,
        action_scale=config.action_scale,
        clip=True,
        controller=controller,
        driver=driver,
        config=config.plain(),
        _view=None if config.is_plain else config,
    )
    _ = made.claim  # no guard leaves here unchecked
    return made


def _saved(saved: Any, config: Config, gamma: float | None) -> Policy:
    if gamma is not None:
        raise InputError(f"gamma={brief(gamma)} with saved=; the file has its own, so give one")
    policy = saved if isinstance(saved, Policy) else opened(saved, check=True)
    if not isinstance(policy.law, GuardLaw):
        raise InputError(f"{saved} holds no trip guard; save one from guard(..., trip=True)")
    policy = policy.for_env(config.plain())
    if caveats := policy.caveats(config.plain()):
        raise InputError(f"{saved} is for another car. {' '.join(caveats)} Leave out saved=")
    return policy
