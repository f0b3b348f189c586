"""What every package shares: whole files, checks of arguments and compiled numerics."""
