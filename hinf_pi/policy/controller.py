"""A learned controller: it acts like a Stable-Baselines3 model, and needs no solver."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from pkgutil import resolve_name
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hinf_pi.models.system import System
from hinf_pi.policy import file_format, mismatch
from hinf_pi.policy.claim import CertificateError, Claim, up
from hinf_pi.policy.kinds import CERTIFICATES, Certificate, Law, Model
from hinf_pi.policy.memory import StatelessCalls
from mixed_traffic_env import Config, Episode
from mixed_traffic_env.envs.adapter import Adapter, InView
from mixed_traffic_env.envs.unwrapping import config_of
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.support.files import PathLike
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array

_OTHER_ROAD = "The policy reads observations as another road gives them; use policy.for_env(env)."
_OTHER_VIEW = (
    "The policy does not use this env's observation and action; use policy.for_env(env), or "
    "rollout, which gives it the whole state."
)
_HIDDEN = (
    "This env's observation hides part of the state, which the policy needs; run it with rollout "
    "or compare, or use the observation 'state' or 'scaled'."
)
_NO_VIEW = (
    "The saved policy reads the whole state and gives the plain action, unlike the env that it "
    "was learned on; after loading it, use policy.for_env(env)."
)


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A state feedback with its bound on the gain. `learn` and `load` make one.

    Attributes:
        model: The road or `System` that it was designed on.
        law: The feedback u(x).
        gamma: The certified bound on the gain; only an estimate if `certified` is False.
        proof: The certificate's data, or None.
        notes: Sentences on what the design left out.
        action_scale: The acceleration, in m/s^2, that an action of 1 stands for.
        clip: Whether `predict` clips its actions to [-1, 1].

    Example:
        >>> import hinf_pi, mixed_traffic_env
        >>> config = mixed_traffic_env.make_config()
        >>> policy = hinf_pi.learn(config).policy
        >>> policy.acceleration([-1, 0, 0, 0, 0, 0]).round(2)  # the CAV is 1 m too close
        array([-1.23])
        >>> policy.caveats(config.replace(sensor_noise=0.1))
        ('The certificate leaves out the sensor noise.',)
    """

    _other_shape: ClassVar[str] = "use policy.for_env(env), or learn one for this env"

    model: Model
    law: Law
    gamma: float
    proof: Certificate | None
    notes: tuple[str, ...] = ()
    action_scale: float = 1.0
    clip: bool = False
    _view: Config | None = field(default=None, kw_only=True)  # with its observation and action
    _cav: int | None = field(default=None, kw_only=True)  # whose law `compiled_law` is
    _stateless_calls: StatelessCalls = field(default_factory=StatelessCalls, kw_only=True)

    def __post_init__(self) -> None:
        if type(self.proof) is dict:  # plain data is an SOS certificate
            object.__setattr__(self, "proof", resolve_name(CERTIFICATES["sos"])(self.proof))

    @property
    def certified(self) -> bool:
        """Whether the policy carries a certificate. `claim` checks it."""
        return self.proof is not None

    @property
    def gain(self) -> Array:
        """The feedback K in u = -Kx, of shape (CAVs, 2n); for a polynomial law, its linear part."""
        return self.law.gain.copy()

    @cached_property
    def claim(self) -> Claim:
        """What the certificate proves, checked without a solver; raises CertificateError."""
        if self.proof is None:
            raise CertificateError("its gamma is an estimate from data, not a certificate")
        models, laws = getattr(self.proof, "about", (object, object))
        if not (isinstance(self.model, models) and isinstance(self.law, laws)):
            raise CertificateError("its certificate is of another kind than its model or law")
        try:
            claim = self.proof.check(self.model, self.law, self.gamma)
        except CertificateError:
            raise
        except (ArithmeticError, ValueError):
            raise CertificateError("its model's numbers are too large or small to bound") from None
        if isinstance(self.model, System):
            return claim
        action = f"the acceleration divided by {self.action_scale:.10g} m/s^2"
        if self.clip:
            action += ", clipped to [-1, 1]"
        if self._view and self._view.action != "acceleration":
            action += f", and then given as the env's {self._view.action!r} action"
        if self.clip and self.action_scale < claim.largest_command:
            action += ". That is less than the limits, and nothing is proved once it is clipped"
        return replace(claim, premises={**claim.premises, "Action": action}, law=self.law)

    @property
    def compiled_law(self) -> CompiledLaw | None:
        """For `sensors="radar"`, one CAV's law as `Onboard` and the exports take it; else None."""
        of_model = getattr(self.model, "compiled_law", None)
        return of_model(self.law, self._cav) if of_model else None

    def for_cav(self, cav: int) -> Self:
        """Return the policy with this CAV's law as its `compiled_law`, in place of the first's."""
        cavs = getattr(self.model, "cavs", ())
        if self.compiled_law is None or cav not in cavs:
            remedy = f"give one of {list(cavs)}" if self.compiled_law else "leave it out"
            raise InputError(f"cav={brief(cav)} has no law of its own in this policy; {remedy}")
        return replace(self, _cav=cav)

    def acceleration(self, state: ArrayLike) -> Array:
        """Return m/s^2 for each CAV, before any limit, from x = [s~1, v~1, ..., s~n, v~n].

        `state` is one x, or a batch with x on the last axis. For a `System`, this is u(x). A
        sampled law takes its readings, and answers as in the first step of an episode.
        """
        size = self.model.shape[1]
        remedy = getattr(self.model, "remedy", f"give the first {size} entries of an observation")
        return self.law(self._read("state", state, size, remedy))

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Any]:
        """Return the env's action for one observation or a batch, and the law's memory.

        The arguments are Stable-Baselines3's. For a `System`, it maps x to u.
        """
        if self._view and self._is_viewed(observation):
            seen = self._read("observation", observation, self._view_size, self._other_shape)
            return self._in_view.predict(seen, state, episode_start, deterministic)
        seen = self._read("observation", observation, self.model.observed, self._other_shape)
        action, memory = self._act(seen, state, episode_start, deterministic)
        if memory is not None:
            self._stateless_calls.note(state, episode_start, self._without_state)
        return action, memory

    def _act(
        self, observation: Array, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[NDArray[Any], Any]:
        """Do the work of `predict`, for full observations that have been checked."""
        u, state = self.law.step(self.model.state_of(observation), state, episode_start)
        if isinstance(self.model, System):
            return u, state
        action = (u / self.action_scale).astype(np.float32)
        return (action.clip(-1.0, 1.0) if self.clip else action), state

    def for_env(self, env: Any) -> Self:
        """Return the policy with the action scale, observation and action of an env or `Config`."""
        config = config_of(env)
        model, scale, clip = self.model.on(config), config.action_scale, not config.ideal
        view = None if config.is_plain else config
        if (model, scale, clip, view) == (self.model, self.action_scale, self.clip, self._view):
            return self
        return replace(self, model=model, action_scale=scale, clip=clip, _view=view)

    def for_full_state(self) -> Self:
        """Return the policy as `rollout` drives it: on the whole state, with the plain action."""
        return replace(self, _view=None) if self._view else self

    def check_road(self, config: Config) -> None:
        """Raise InputError if the policy cannot drive this road's CAVs."""
        self.model.on(config)

    def caveats(self, env: Any) -> tuple[str, ...]:
        """Return a sentence for each reason why the certificate does not cover an env or `Config`.

        With none, it covers each episode that starts at the equilibrium, stays in the region, and
        meets no limit and no filter.
        """
        config = config_of(env)
        model = self.model.on(config)
        if self.proof is None:
            return ("Its gamma is an estimate from data, not a certificate.",)
        return (*self.proof.caveats(model, self.law, self.gamma, config), *self.misreadings(env))

    def misreadings(self, env: Any) -> list[str]:
        """Return the caveats that are about how `predict` and the env understand each other."""
        config = config_of(env)
        sentences = mismatch.of_scale(config, self.action_scale, self.clip)
        meant = self._view or config.plain()
        if not self._can_read(config):
            sentences.append(_HIDDEN)
        elif (meant.observation, meant.action) != (config.observation, config.action):
            sentences.append(_OTHER_VIEW)
        sentences += mismatch.of_wrappers(env)
        if self.model.on(config) != self.model:
            sentences.append(_OTHER_ROAD)
        return sentences

    def coverage(self, episode: Episode) -> float:
        """Return the share of an episode from `rollout` that the certificate covers.

        It is 0 unless this policy drove. The steps that a collision cut off count as not covered.
        """
        caveats = self.for_full_state().caveats(episode.config.plain())
        return 0.0 if caveats else self.claim.coverage(episode)

    def save(self, path: PathLike) -> None:
        """Write the policy, its model and its certificate as JSON."""
        notes = self.notes
        if self._view and self._can_read(self._view):
            warnings.warn(_NO_VIEW, stacklevel=2)
            notes = (*notes, _NO_VIEW)
        file_format.write(path, replace(self, notes=notes))

    def to_sympy(self) -> Any:
        """Return the law `u` and the function `V` in the symbols `x`, as `Formulas`.

        `sympy.latex` takes the result. A polynomial law is this formula inside its region.
        """
        return resolve_name("hinf_pi.handover.formulas:to_sympy")(self)

    def to_control(self) -> Any:
        """Return the linearised closed loop from w to z, as a `StateSpace` of python-control.

        The cost is z'z, so its H-infinity norm is at most gamma. It is discrete for a sampled law,
        and continuous for the others. It needs the extra `control`.
        """
        return resolve_name("hinf_pi.handover.loops:to_control")(self)

    def plot_gain(self, ax: Any = None) -> Any:
        """Plot the gain against frequency, with the humans' and gamma, and return the axes."""
        return resolve_name("hinf_pi.handover.plots:plot_gain")(self, ax)

    def plot_region(self, episode: Episode, ax: Any = None) -> Any:
        """Plot the humans' motion in an episode over the certified region, and return the axes."""
        return resolve_name("hinf_pi.handover.plots:plot_region")(self, episode, ax)

    def __repr__(self) -> str:
        kind = "certified" if self.certified else "estimated"
        return f"<Policy for {self.model.layout()}, {kind} gamma {up(self.gamma)}>"

    @property
    def _without_state(self) -> str:
        return getattr(self.law, "without_state", "this law needs its memory, which was dropped")

    def _can_read(self, config: Config) -> bool:
        """Whether the road's observation holds all that the law needs."""
        if config.observation == "state":
            return True
        view = Adapter(config).view
        return view.undo is not None and (self._radar_only or not view.per_cav)

    @property
    def _radar_only(self) -> bool:
        return getattr(self.model, "radar_only", False)

    def _is_viewed(self, observation: Any) -> bool:
        """Whether `observation` is the env's own. The whole state is taken too, if it differs."""
        size = self.model.observed
        return self._view_size == size or np.shape(observation)[-1:] != (size,)

    @cached_property
    def _view_size(self) -> int:
        assert self._view
        return int(Adapter(self._view).view.space.shape[0])

    @cached_property
    def _in_view(self) -> InView:
        """The policy behind its env's observation and action; InputError if that hides too much."""
        assert self._view
        return InView(self.for_full_state(), self._view, self._radar_only)

    def _read(self, name: str, value: ArrayLike, size: int, remedy: str) -> Array:
        try:
            array = np.asarray(value, float)
        except (TypeError, ValueError):
            raise InputError(f"{name}={brief(value)}; give an array of numbers") from None
        if array.shape[-1:] != (size,):
            remedy = "give x" if isinstance(self.model, System) else remedy
            raise InputError(
                f"{name} has shape {array.shape}, and this policy, for {self.model.layout()}, "
                f"takes {size} numbers on the last axis; {remedy}"
            )
        if not np.isfinite(array).all():
            raise InputError(f"{name} holds NaN or infinity; give finite numbers")
        return array
