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
    discard_curves(folder)
    network_path(folder, seed).unlink(missing_ok=True)
    checkpoint_path(folder, seed).unlink(missing_ok=True)


def discard_curves(folder: Path) -> None:
    """Remove the curves before the networks change, so that a kill leaves none of an older run."""
    for name in ("curves.csv", "curves.png"):
        (folder / name).unlink(missing_ok=True)
