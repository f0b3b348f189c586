"""Certified H-infinity controllers for mixed traffic, learned by policy iteration.

Importing the package, and running or verifying a saved policy, loads no solver.
"""

from hinf_pi.algorithm import LearningError
from hinf_pi.guarding.controller import guard
from hinf_pi.guarding.wrapper import GuardWrapper
from hinf_pi.learning import learn
from hinf_pi.model_free import record_log
from hinf_pi.models.system import System
from hinf_pi.policy.claim import CertificateError, Claim
from hinf_pi.policy.controller import Policy
from hinf_pi.policy.file import load, verify
from hinf_pi.runs import Result
from mixed_traffic_env import __version__

__all__ = [
    "CertificateError",
    "Claim",
    "GuardWrapper",
    "LearningError",
    "Policy",
    "Result",
    "System",
    "__version__",
    "guard",
    "learn",
    "load",
    "record_log",
    "verify",
]
