"""Reinforcement learning: training with Stable-Baselines3, and networks that run without it."""
