"""The manual's code runs as a new user's would, and leaves nothing registered."""

import os
import sys
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
import pytest

from baselines.controllers.table import CONTROLLERS, DESCRIPTIONS
from mixed_traffic_env.episodes.metrics import METRICS
from mixed_traffic_env.road.drivers import DRIVERS
from mixed_traffic_env.road.heads import HEADS


@pytest.fixture(autouse=True)
def a_new_users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    with ExitStack() as stack:
        for table in (DRIVERS, HEADS, METRICS, CONTROLLERS, DESCRIPTIONS):
            stack.enter_context(patch.dict(table))
        yield
    plt.close("all")
