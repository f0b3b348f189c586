"""The batched simulation behind every env. Internal: use the envs or `rollout`.

Numba keys its disk cache on the file of the function that is called, `kernel.py`. After editing
another module that the kernel calls, delete this folder's `__pycache__`.
"""
