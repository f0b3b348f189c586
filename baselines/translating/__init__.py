"""Reading the source of a law, for the exports and for training."""
