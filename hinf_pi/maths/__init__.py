"""Polynomials, exact arithmetic and linear systems. Nothing here knows of roads."""
