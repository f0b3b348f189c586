"""Comparisons over a grid of roads."""
