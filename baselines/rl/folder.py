"""A training folder: `seedN.npz` for each seed's best network, and checkpoints below."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from baselines.rl.archive import Damaged
from mixed_traffic_env.support.files import writing

Loaded = TypeVar("Loaded")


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


def other_runs(
    folder: Path, discarded: Sequence[int], load: Callable[[Path], Loaded]
) -> Iterator[tuple[Path, Loaded]]:
    """Yield the runs but those of the `discarded` seeds. A restart moves damaged files aside."""
    for path in sorted(set(network_paths(folder)) - {network_path(folder, s) for s in discarded}):
        try:
            yield path, load(path)
        except Damaged:
            if not discarded:
                raise
            with writing(path):
                aside = path.replace(path.with_suffix(".damaged"))
            warnings.warn(f"{path} is damaged, and is now {aside.name}", stacklevel=2)


@contextmanager
def restarting(folder: Path, seeds: Sequence[int]) -> Iterator[None]:
    """Set these seeds' runs aside, and put them back unless the block writes a new one."""
    places = [place(folder, seed) for seed in seeds for place in (network_path, checkpoint_path)]
    with writing(folder):
        aside = {old: old.replace(old.with_suffix(".earlier")) for old in places if old.exists()}
    try:
        yield
    finally:
        written = any(path.exists() for path in places)
        for path, earlier in aside.items():
            if written:
                earlier.unlink()
            else:
                earlier.replace(path)


def discard(folder: Path, seed: int) -> None:
    """Remove a seed's run, and the curves that show it."""
    discard_curves(folder)
    network_path(folder, seed).unlink(missing_ok=True)
    checkpoint_path(folder, seed).unlink(missing_ok=True)


def discard_curves(folder: Path) -> None:
    """Remove the curves before the networks change, so that a kill leaves none of an older run."""
    for name in ("curves.csv", "curves.png"):
        (folder / name).unlink(missing_ok=True)
