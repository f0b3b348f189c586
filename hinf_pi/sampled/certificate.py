"""The certificate of a sampled loop, and its check in exact arithmetic."""

from dataclasses import replace
from typing import ClassVar

from hinf_pi.maths.exact import rational
from hinf_pi.models.stored import Positive, Stored
from hinf_pi.policy import mismatch
from hinf_pi.policy.claim import CertificateError
from hinf_pi.quadratic.certificate import Storage
from hinf_pi.sampled.claim import SampledClaim
from hinf_pi.sampled.law import SampledLaw
from hinf_pi.sampled.model import MOST_STATES, SampledTraffic
from mixed_traffic_env import Config
from mixed_traffic_env.support.words import listed

_MOST_MEMORY = 2 * MOST_STATES  # radar laws each have their own copy of the speed ahead
_MODELLED = {
    **dict.fromkeys(("actuator_lag", "message_delay", "reaction_delay", "sensor_noise"), 0.0),
    **{"gap_noise": None, "speed_noise": None, "integrator": "rk4"},
}


class SampledCertificate(Stored):
    """V = y'Py on the road's state and the law's memory, for the inequality of `maths.riccati`."""

    radius: Positive
    noise_gain: Positive
    value: Storage

    about: ClassVar = SampledTraffic, SampledLaw

    def check(self, model: SampledTraffic, law: SampledLaw, gamma: float) -> SampledClaim:
        """Return what is proved about `law` on `model`, or raise CertificateError."""
        if model.n_states > MOST_STATES or len(law.whole.A) > _MOST_MEMORY:
            raise CertificateError("its model or its law has more states than the limit")
        if model.radar_only and len(law.filters) != len(model.cavs):
            raise CertificateError("its CAVs do not each read their own radar alone")
        if not self.radius <= model.widest_radius:
            raise CertificateError("its region takes in a closed gap or a standstill")
        step = replace(model.step(self.radius, exact=True), noise_gain=rational(self.noise_gain))
        self.value.proved(step.closed(law.whole), gamma, "the storage function")
        return SampledClaim.of(model, law, gamma, self.radius, self.noise_gain)

    def caveats(
        self, model: SampledTraffic, law: SampledLaw, gamma: float, config: Config
    ) -> tuple[str, ...]:
        """Return a sentence for each reason why the proof does not cover a road."""
        sentences = mismatch.differences(model, config.replace(**_MODELLED))
        own, given = model.timing(), model.with_timing(config).timing()
        if differing := [name for name in own if own[name] != given[name]]:
            proved, found = (listed([words[name] for name in differing]) for words in (own, given))
            sentences.append(f"The certificate is about {proved}, and this env has {found}.")
        return tuple(sentences)
