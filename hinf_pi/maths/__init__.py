"""Polynomials, exact arithmetic and the Riccati equation. Nothing here knows of roads."""
