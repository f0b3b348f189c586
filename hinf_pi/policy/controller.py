"""A learned controller: it acts like a Stable-Baselines3 model, and needs no solver."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hinf_pi.models.system import System
from hinf_pi.models.traffic import Traffic
from hinf_pi.policy import mismatch
from hinf_pi.policy.claim import CertificateError, Claim, up
from hinf_pi.policy.linear_law import Law, LinearLaw
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.quadratic.certificate import QuadraticCertificate
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.validation import brief
from mixed_traffic_env.support.files import PathLike
from mixed_traffic_env.support.numerics import Array


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A state feedback with the level that it keeps. `learn` and `load` make one.

    Attributes:
        gamma: The certified bound on the gain; only an estimate if `certified` is False.
        notes: Sentences on what the design left out.
    """

    model: Traffic | System
    law: Law
    gamma: float
    proof: QuadraticCertificate | dict[str, Any] | None
    notes: tuple[str, ...] = ()
    action_scale: float = 1.0
    clip: bool = False

    @property
    def certified(self) -> bool:
        """Whether the policy carries a certificate. `claim` checks it."""
        return self.proof is not None

    @property
    def gain(self) -> Array:
        """K of shape (CAVs, 2n): u = -Kx, or the linear part of a polynomial law."""
        return self.law.gain.copy()

    @cached_property
    def claim(self) -> Claim:
        """What the certificate proves, checked without a solver; raises CertificateError."""
        model, law, proof = self.model, self.law, self.proof
        if proof is None:
            raise CertificateError("its gamma is an estimate from data, not a certificate")
        if isinstance(proof, QuadraticCertificate):
            if isinstance(model, Traffic) and isinstance(law, LinearLaw):
                return proof.check(model, law, self.gamma)
        elif isinstance(law, PolynomialLaw):
            from hinf_pi.sos.proof.checking import check_sos

            return check_sos(model, law, self.gamma, proof)
        raise CertificateError("its certificate is of another kind than its model or law")

    def acceleration(self, state: ArrayLike) -> Array:
        """Return m/s^2 for each CAV, before any limit, from x = [s~1, v~1, ..., s~n, v~n].

        `state` is one x, or a batch with x on the last axis. For a `System`, this is u(x).
        """
        remedy = f"give the first {self._states} entries of an observation"
        return self.law(self._read("state", state, self._states, remedy))

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], None]:
        """Return the env's action for one observation or a batch, and no memory.

        The other arguments are those of Stable-Baselines3, and have no effect. For a `System`,
        the observation is x and the action is u.
        """
        if isinstance(self.model, System):
            return self.acceleration(observation), None
        seen = self._read("observation", observation, self._states + 2, "learn one for this env")
        action = (self.law(seen[..., :-2]) / self.action_scale).astype(np.float32)
        return (action.clip(-1.0, 1.0) if self.clip else action), None

    def for_env(self, env: Any) -> "Policy":
        """Return the policy with the action scale of an env or `Config` of the same layout."""
        config = config_of(env)
        mismatch.check_layout(self.model, config)
        scale, clip = config.action_scale, not config.ideal
        if (scale, clip) == (self.action_scale, self.clip):
            return self
        return replace(self, action_scale=scale, clip=clip)

    def caveats(self, env: Any) -> tuple[str, ...]:
        """Return a sentence for each reason why the certificate does not cover an env or `Config`.

        With none, it covers each episode that starts at the equilibrium, stays in the region, and
        meets no limit and no filter.
        """
        config = config_of(env)
        traffic = mismatch.check_layout(self.model, config)
        if self.proof is None:
            return ("Its gamma is an estimate from data, not a certificate.",)
        sentences = mismatch.differences(traffic, config) or mismatch.overshoot(
            config, self.law, self.gamma
        )
        road = self.proof.get("road") if isinstance(self.proof, dict) else None
        if isinstance(road, dict) and not road.get("true_model"):
            return ("The certificate is about a quintic fit, not the true drivers.", *sentences)
        return sentences

    def save(self, path: PathLike) -> None:
        """Write the policy, its model and its certificate as JSON."""
        from hinf_pi.policy.file import save

        save(self, path)

    def __repr__(self) -> str:
        kind = "certified" if self.certified else "estimated"
        return f"<Policy for {self._subject}, {kind} gamma {up(self.gamma)}>"

    @property
    def _subject(self) -> str:
        if isinstance(self.model, System):
            return f"a system of {self._states} states"
        return self.model.layout()

    @cached_property
    def _states(self) -> int:
        return shape_of(self.model)[1]

    def _read(self, name: str, value: ArrayLike, size: int, remedy: str) -> Array:
        try:
            array = np.asarray(value, float)
        except (TypeError, ValueError):
            raise InputError(f"{name}={brief(value)}; give an array of numbers") from None
        if array.shape[-1:] != (size,):
            remedy = remedy if isinstance(self.model, Traffic) else "give x"
            raise InputError(
                f"{name} has shape {array.shape}, and this policy, for {self._subject}, takes "
                f"{size} numbers on the last axis; {remedy}"
            )
        if not np.isfinite(array).all():
            raise InputError(f"{name} holds NaN or infinity; give finite numbers")
        return array


def shape_of(model: Traffic | System) -> tuple[int, int]:
    """Return the numbers of inputs and of observed states."""
    if isinstance(model, System):
        return model.n_inputs, model.n_states
    return len(model.cavs), 2 * len(model.vehicles)


def config_of(env: Any) -> Config:
    """Return the configuration of an env, wrapped or vectorised, or a `Config` itself."""
    inner = getattr(env, "unwrapped", env)
    inner = (getattr(inner, "envs", None) or [inner])[0]
    config = getattr(getattr(inner, "unwrapped", inner), "config", env)
    if not isinstance(config, Config):
        raise InputError(
            f"env={brief(env)}; give a MixedPlatoon-v0 or MixedRing-v0 env from gym.make, "
            "or mixed_traffic_env.make_config(...)"
        )
    return config
