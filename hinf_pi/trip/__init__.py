"""The trip design: a radar-only controller that is certified from standstill to top speed."""
