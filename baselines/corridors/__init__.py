"""Races and training on corridors, which run in SUMO."""
