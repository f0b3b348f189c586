"""The design on the loop as the env runs it: held commands, lag, delays and noisy readings."""

# In the first release, this path was the module that has these.
from hinf_pi.models.sampled import Timing, held_gramian, loop_gain, sampled_gain

__all__ = ["Timing", "held_gramian", "loop_gain", "sampled_gain"]
