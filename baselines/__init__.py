"""The contest between controllers: the same episodes, the mean and the worst case."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mixed_traffic_env import __version__ as __version__  # that also forwards our old import paths
from mixed_traffic_env.road.controller import BaseController

if TYPE_CHECKING:
    from baselines.adversary.search import WorstCase
    from baselines.comparing import compare, worst_case
    from baselines.contest.comparison import Comparison
    from baselines.controllers.table import register_controller
    from baselines.corridors.racing import corridor
    from baselines.sweeping.sweeps import sweep

__all__ = [
    "BaseController",
    "Comparison",
    "WorstCase",
    "compare",
    "corridor",
    "register_controller",
    "sweep",
    "worst_case",
]

# Loaded on first use, so that `mixed-traffic --help` and a lone controller import no pandas.
_MODULES = {
    "Comparison": "contest.comparison",
    "WorstCase": "adversary.search",
    "compare": "comparing",
    "corridor": "corridors.racing",
    "register_controller": "controllers.table",
    "sweep": "sweeping.sweeps",
    "worst_case": "comparing",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
