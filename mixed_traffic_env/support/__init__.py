"""What every package shares: whole files, compiled numerics and the commands' options."""
