"""Keeps the import paths of earlier releases working. `moved.toml` lists them."""

import sys
import tomllib
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

MOVED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


class Forwarder:
    """The last finder that Python asks. It answers an old path with the module itself."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        if not MOVED[name]:  # an empty package, below which its modules are forwarded
            return ModuleSpec(name, None, is_package=True)
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
