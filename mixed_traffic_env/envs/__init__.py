"""The Gymnasium environments, and what an agent sees of the road."""
