"""The design on the loop as the env runs it: held commands, lag, delays and noisy readings."""
