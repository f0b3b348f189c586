"""A training folder: `seedN.npz` for each seed's best network, and checkpoints below."""

import re
from pathlib import Path


def network_path(folder: Path, seed: int) -> Path:
    """Return where the best network of a training seed is kept."""
    return folder / f"seed{seed}.npz"


def checkpoint_path(folder: Path, seed: int) -> Path:
    """Return where the latest state of a training seed is kept."""
    return folder / "checkpoints" / f"seed{seed}.npz"


def network_paths(folder: Path) -> list[Path]:
    """Return the folder's networks, in the order of their seeds."""
    paths = [path for path in folder.glob("seed*.npz") if re.fullmatch(r"seed\d+", path.stem)]
    return sorted(paths, key=lambda path: int(path.stem.removeprefix("seed")))


def discard(folder: Path, seed: int) -> None:
    """Remove a seed's run, and the curves that show it."""
    run = network_path(folder, seed), checkpoint_path(folder, seed)
    for path in (*run, folder / "curves.csv", folder / "curves.png"):
        path.unlink(missing_ok=True)
