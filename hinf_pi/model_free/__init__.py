"""Off-policy policy iteration from a log, with no drivers' model. Its gamma is an estimate.

`probing` records a log, `windows` reduces one to sums, `iteration` learns from those, and
`estimation` joins the steps and judges the result.
"""

from hinf_pi.model_free.estimation import Estimate, estimate
from hinf_pi.model_free.probing import record_log

__all__ = ["Estimate", "estimate", "record_log"]
