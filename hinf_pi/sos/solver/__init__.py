"""Solving an SOS program."""
