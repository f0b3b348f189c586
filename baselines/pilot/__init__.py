"""The pilot: a small learned law for trips, and its training."""
