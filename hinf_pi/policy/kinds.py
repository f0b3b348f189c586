"""What a policy is made of: a model, a law and a certificate, each with a table of its kinds.

A table maps a name in a policy file to a class with `to_data` and `from_data`, as `Stored` has.
"""

from typing import Any, Protocol

from numpy.typing import ArrayLike

from hinf_pi.policy.claim import Claim
from mixed_traffic_env import Config
from mixed_traffic_env.support.numerics import Array

MODELS = {
    "traffic": "hinf_pi.models.traffic:Traffic",
    "system": "hinf_pi.models.system:System",
    "stepped traffic": "hinf_pi.guarding.model:SteppedTraffic",
    "sampled traffic": "hinf_pi.sampled.model:SampledTraffic",
    "radars": "hinf_pi.trip.model:Radars",
}
LAWS = {
    "linear": "hinf_pi.policy.linear_law:LinearLaw",
    "polynomial": "hinf_pi.policy.polynomial_law:PolynomialLaw",
    "sampled": "hinf_pi.sampled.law:SampledLaw",
    "trip": "hinf_pi.trip.law:TripLaw",
    "trip guard": "hinf_pi.trip_guard.law:GuardLaw",
}
CERTIFICATES = {
    "quadratic": "hinf_pi.quadratic.certificate:QuadraticCertificate",
    "sos": "hinf_pi.sos.proof.certificate:SosProof",
    "sampled": "hinf_pi.sampled.certificate:SampledCertificate",
    "guard": "hinf_pi.guarding.certificate:GuardCertificate",
    "trip": "hinf_pi.trip.certificate:TripCertificate",
    "trip guard": "hinf_pi.trip_guard.certificate:TripGuardCertificate",
}


class Model(Protocol):
    """What a law is designed on, and how its state x is observed."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of inputs and of states."""

    @property
    def observed(self) -> int:
        """The length of an observation."""

    def state_of(self, observation: Array) -> Array:
        """Return x for one observation or a batch."""

    def on(self, config: Config) -> "Model":
        """Return the model as it drives this road, or raise InputError if it cannot."""

    def layout(self) -> str:
        """Name the model, for a message."""


class Law(Protocol):
    """A feedback u(x). Its `from_data` also takes the model's shape.

    A law that can be exported has a `feedback_law` or a `guard_law`.
    """

    @property
    def gain(self) -> Array:
        """K of the linear part, u = -Kx."""

    def __call__(self, x: ArrayLike) -> Array:
        """Map states of shape (..., n) to inputs of shape (..., m)."""

    def step(self, x: Array, memory: Any, episode_start: Any) -> tuple[Array, Any]:
        """Return u and the next memory. Only a law that has a memory overrides this."""
        return self(x), None


class Certificate(Protocol):
    """A proof about a law. The `Claim` that it returns says how much of an episode is covered.

    Its attribute `about` may name the classes of the model and the law that it needs.
    """

    def check(self, model: Any, law: Any, gamma: float) -> Claim:
        """Return what is proved, checked with no solver, or raise CertificateError."""

    def caveats(self, model: Any, law: Any, gamma: float, config: Config) -> tuple[str, ...]:
        """Return a sentence for each reason why the proof does not cover a road."""
