"""Quadratic value functions, where each step of Algorithm 1 is a Riccati equation."""
