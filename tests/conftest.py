"""Keeps every test to one thread, and away from the user's cache and screen."""

import gc
import os

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"
gc.set_threshold(50_000, 20, 20)  # torch, JAX and Numba make each full collection slow


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MIXED_TRAFFIC_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
