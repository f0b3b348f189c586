"""Are the humans real? Checks against a measured field and published experiments, and fitting."""
