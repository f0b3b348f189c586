import math

import pytest

from hinf_pi import CertificateError
from hinf_pi.algorithm import Iterate, LearningError, StepFailed
from hinf_pi.options import Options
from hinf_pi.runs import run_certified


class Scalar:
    """x' = -x + u + w with cost x^2 + u^2, u = -k x and V = p x^2. The optimum is 1/sqrt(2)."""

    def __init__(self, trouble=None, at=0, certifiable=0.0):
        self.trouble, self.at, self.certifiable = trouble, at, certifiable

    def attenuate(self, k):
        self.at -= 1
        if self.trouble and self.at < 0:
            raise self.trouble
        return Iterate(k, math.hypot(1, k) / (1 + k), (1 + k * k) / (1 + k))

    def evaluate(self, k, gamma, ceiling):
        return 0.99 * ceiling

    def improve(self, p):
        return p

    def certify(self, iterate):
        if iterate.gamma < self.certifiable:
            raise CertificateError("no margin")
        return iterate.control


def test_gamma_falls_to_the_optimum_and_never_rises():
    outcome = run_certified(Scalar(), 8.0, Options(iterations=50))
    assert outcome.history == tuple(sorted(outcome.history, reverse=True))
    assert outcome.best.gamma == pytest.approx(2**-0.5, rel=1e-3)
    assert outcome.complete and "stopped falling" in outcome.message


def test_stops_at_the_target():
    history = run_certified(Scalar(), 8.0, Options(iterations=50, gamma=0.8)).history
    assert history[-1] <= 0.8 < history[-2]


@pytest.mark.parametrize(
    ("trouble", "words"), [(StepFailed("it broke"), "it broke"), (KeyboardInterrupt, "Interrupted")]
)
def test_trouble_keeps_the_last_iterate(trouble, words):
    outcome = run_certified(Scalar(trouble, at=3), 8.0, Options(iterations=50))
    assert len(outcome.history) == 3 and outcome.certificate == outcome.best.control
    assert words in outcome.message and not outcome.complete


def test_an_iterate_that_fails_its_check_is_dropped():
    outcome = run_certified(Scalar(certifiable=0.8), 8.0, Options(iterations=50))
    assert outcome.best.gamma >= 0.8 and "no margin" in outcome.message and not outcome.complete


def test_ctrl_c_during_the_check_does_not_lose_the_run():
    class Interrupted(Scalar):
        def certify(self, iterate):
            self.certify = super().certify
            raise KeyboardInterrupt

    assert len(run_certified(Interrupted(), 8.0, Options(iterations=2)).history) == 3


def test_nothing_certified_is_an_error():
    with pytest.raises(LearningError, match="it broke"):
        run_certified(Scalar(StepFailed("it broke")), 8.0, Options(iterations=5))
