"""The guard's certificate, and its check in exact arithmetic.

In the notation of `StepMaps`, let V = y'Py, and let the command be u = -Ky + c: the fallback
law's, plus a departure c. The checker proves that for every c, every disturbance and every driver
of the model, one step keeps

    V(after) - V(before) + cost dt  <=  (level^2 w^2 + mu d^2) dt + c'Mc.

In the words of `hinf_pi.budget`, the price of that command is at most c'Mc, for a balance that
earns (level^2 w^2 + mu d^2) dt. The guard counts only the first term. So whoever proposes,

    sum of cost dt  <=  V(start) + level^2 sum of w^2 dt + mu sum of d^2 dt.

With mu = (gamma^2 - level^2) / bend^2, that is a gain of gamma wherever |d| <= bend |w| in the mean
square. Some such condition is needed: `attenuation` does not count what the head does at mid-step.

Observations and actions are rounded to float32, so the car gets u + e. The proof holds for every e
with |e_i| <= ROUNDING (|K_i| |measurements| + |c_i|).
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from hinf_pi.guarding.claim import GuardClaim
from hinf_pi.guarding.model import MOST_VEHICLES, ROUNDING, SteppedTraffic
from hinf_pi.maths.exact import (
    exact_matrix,
    is_positive_definite,
    is_weight,
    product,
    rational,
    rationals,
)
from hinf_pi.models.plant import Matrix
from hinf_pi.models.step import StepMaps, selectors
from hinf_pi.models.stored import Positive, Stored
from hinf_pi.policy import mismatch
from hinf_pi.policy.claim import CertificateError
from hinf_pi.policy.linear_law import LinearLaw
from mixed_traffic_env import Config

Square = tuple[tuple[float, ...], ...]


class GuardCertificate(Stored):
    """A proof for every inner controller, while each human's gap is within `radius` m.

    Attributes:
        level: The gamma at which the balance earns; just below the certified one.
        bend: The largest ratio of d to w, in the mean square, for which gamma holds.
        cap: The largest budget.
        P, M: The matrices of the storage and of the price.
        multipliers, rounding_multiplier: One for each p of the step, and one for e.
    """

    radius: Positive
    level: Positive
    bend: Positive
    cap: Positive
    P: Square
    M: Square
    multipliers: tuple[Positive, ...]
    rounding_multiplier: Positive

    about: ClassVar = SteppedTraffic, LinearLaw

    def check(self, model: SteppedTraffic, law: LinearLaw, gamma: float) -> GuardClaim:
        """Return what is proved about a guard that falls back on `law`; or CertificateError."""
        self._check(model, tuple(map(tuple, law.gain.tolist())), gamma)
        step, P, M = model.step(self.radius), np.array(self.P), np.array(self.M)
        claim = GuardClaim.of(model, step, gamma, self.radius, self.bend, self.cap, P)
        return replace(claim, law=law, M=M, level=self.level)

    @lru_cache(maxsize=16)  # noqa: B019  # one certificate serves many controllers
    def _check(self, model: SteppedTraffic, K: Square, gamma: float) -> None:
        if len(model.vehicles) > MOST_VEHICLES:
            raise CertificateError(f"a guard is for at most {MOST_VEHICLES} vehicles")
        step = model.step(self.radius, exact=True)
        for name, matrix, size in (("P", self.P, len(step.following)), ("M", self.M, len(K))):
            if [len(row) for row in matrix] != [size] * size or not is_weight(matrix):
                raise CertificateError(f"{name} is no positive definite matrix of {size} rows")
        if len(self.multipliers) != len(step.C) - step.has_bend:
            raise CertificateError("the number of its multipliers does not fit this model")
        if not self.level < gamma:
            raise CertificateError("its budget is paid at a level that is not below gamma")
        surplus = self._surplus(step, rational(model.dt), rationals(K), rational(gamma))
        if not is_positive_definite(exact_matrix(surplus)):
            raise CertificateError("the inequality of a step fails for this model, law and gamma")

    def _surplus(self, step: StepMaps, dt: Any, K: Matrix, gamma: Any) -> Matrix:
        """The inequality's right side less its left, less the terms for p and e.

        It is a form in [y; c; w; p; e], where the first p is d if the head has a bend.
        """
        P, M, level = rationals(self.P), rationals(self.M), rational(self.level)
        mu = (gamma**2 - level**2) / rational(self.bend) ** 2
        tau = np.array([mu] * step.has_bend + [*rationals(self.multipliers) / dt], object)
        y, c, unknowns, e = selectors(len(P), len(K), 1 + len(tau), len(K))
        measured = product(step.readings, y)
        z = np.vstack([y, c + e - product(K, measured), unknowns])
        after, C, outputs = (product(rows, z) for rows in (step.following, step.C, step.outputs))
        stage = replace(step, following=after, C=C, outputs=outputs).stage_cost(level, tau)
        # By Cauchy and Schwarz, |e|^2 is at most ROUNDING^2 times `terms` times `squares`.
        terms, squares = len(measured) + 1, _form(measured, np.diag((K**2).sum(axis=0))) + c.T @ c
        rounding = squares * (terms * rational(ROUNDING) ** 2) - e.T @ e
        surplus = _form(c, M) + _form(y, P) - _form(after, P) - stage * dt
        return surplus - rounding * rational(self.rounding_multiplier)

    def caveats(self, model: Any, law: Any, gamma: float, config: Config) -> tuple[str, ...]:
        """Return a sentence for each reason why the proof does not cover a road."""
        sentences = mismatch.differences(model, config.replace(integrator="rk4"))
        if (config.dt, config.integrator) != (model.dt, model.integrator):
            sentences.append(f"The guard is for {model.integrator} steps of {model.dt:g} s.")
        return tuple(sentences)


def _form(rows: Matrix, weight: Matrix) -> Matrix:
    return product(rows.T, weight, rows)
