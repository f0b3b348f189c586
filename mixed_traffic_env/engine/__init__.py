"""The batched simulation behind every env. Internal: use the envs or `rollout`."""
