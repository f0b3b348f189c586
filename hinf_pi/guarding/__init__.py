"""The guard: a certified gain for any controller. docs/guides/guard.md explains it."""
