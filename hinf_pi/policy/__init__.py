"""A learned controller: its law, its claim and its file."""

from hinf_pi.policy.controller import Policy

__all__ = ["Policy"]
