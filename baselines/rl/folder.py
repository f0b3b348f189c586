"""A training folder: `seedN.npz` for each seed's best network, and checkpoints below.

Networks, pilots and a corridor's policies are all trained into such a folder.
"""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from baselines.cache import cache_folder, cache_path, own_code
from baselines.rl.archive import Damaged
from baselines.rl.curves import CURVES, write_curves
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.support.checks import whole_number
from mixed_traffic_env.support.files import check_writable, writing
from mixed_traffic_env.support.folders import locked

MAX_SEED = 2**31 - 1
RESTART = "discard it with --restart"


class RunKind(NamedTuple):
    """The runs that may share a folder.

    Attributes:
        load: Reads a file's record, which has the fields `seed` and `curve`.
        fits: Whether a record is of this kind.
        differences: In what another kind may differ, in words.
        own_code: The parts of the road that run a user's own code, in words.
        has_curves: Whether the folder also holds the learning curves.
    """

    load: Callable[[Path], Any]
    fits: Callable[[Any], bool]
    differences: str
    own_code: str = ""
    has_curves: bool = True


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


def run_files(path: Path) -> list[Path]:
    """Return the networks of a training folder, or else the one file."""
    return network_paths(path) if path.is_dir() else [path]


def checked_seeds(seeds: Iterable[int]) -> list[int]:
    """Return the training seeds as a list."""
    if not isinstance(seeds, Iterable) or not (seeds := list(seeds)):
        raise InputError(f"seeds={seeds!r}; give a list of one or more seeds")
    return [whole_number("seeds", seed, 0, MAX_SEED) for seed in seeds]


def is_on(record: Any, road: Config) -> bool:
    """Return whether a run is on `road`. A user's own code is known only by its name."""
    stored = Config.from_dict(record.road)  # which adds the fields of later releases
    now_built_in = record.code and not own_code(road)
    return stored.to_dict() == road.to_dict() and not now_built_in


def cached_folder(name: str, kind: RunKind, *sources: object) -> Path:
    """Return the folder in the cache for the runs of the controller `name` that `sources` make.

    A run that says it is of this very kind is adopted, whatever another release named its folder.
    """
    folder = cache_path(name, *sources)
    for other in [] if folder.exists() else sorted(cache_folder().glob(f"{name}-*")):
        with suppress(InputError, IndexError):
            if not kind.fits(kind.load(network_paths(other)[0])):
                continue
            if not kind.own_code:
                return other
            warnings.warn(
                f"the run of {name} in {other} is not used, since your own {kind.own_code} may "
                f"have changed; if it has not, give that folder in place of {name}",
                stacklevel=2,
            )
    return folder


@contextmanager
def training_in(
    folder: Path, kind: RunKind, seeds: Sequence[int], restart: bool, wait: bool = False
) -> Iterator[None]:
    """Hold a folder in which `seeds` are trained, having refused one with runs of another kind.

    Args:
        restart: Set these seeds' runs aside. They are put back unless the block writes a new one.
        wait: Wait for another run that holds the folder. In the cache, it is making what we need.
    """
    discarded = seeds if restart else []
    check_writable(checkpoint_path(folder, seeds[0]))
    _check_runs(folder, kind, discarded)  # refuse before the lock leaves its file there
    with locked(folder, wait=wait):
        _check_runs(folder, kind, discarded)
        if kind.own_code and network_paths(folder) and not restart:
            warnings.warn(
                f"the run in {folder} is kept; if you have changed your own {kind.own_code} since, "
                + RESTART,
                stacklevel=4,
            )
        for name in CURVES:  # so that a kill leaves none of an older run
            (folder / name).unlink(missing_ok=True)
        try:
            with _set_aside(folder, discarded):
                yield
        finally:
            if kind.has_curves and (paths := network_paths(folder)):
                write_curves(folder, [kind.load(path) for path in paths])


def is_trained(folder: Path, kind: RunKind, seed: int, steps: int) -> bool:
    """Return whether a seed has reached `steps`. If not, any checkpoint that is left is its own."""
    path, checkpoint = network_path(folder, seed), checkpoint_path(folder, seed)
    if not path.exists():
        checkpoint.unlink(missing_ok=True)  # without its network, it could be of any road
        return False
    record = kind.load(path)
    if record.finished and record.steps >= steps:
        return True
    # With one score, the run was killed before its first checkpoint, and starts again.
    if len(record.curve) > 1 and not checkpoint.exists():
        raise InputError(
            f"{path} stopped at {record.steps:,} steps and its checkpoint is gone; "
            f"choose another folder, or {RESTART}"
        )
    return False


def _check_runs(folder: Path, kind: RunKind, discarded: Sequence[int]) -> None:
    """Check the runs but those of the `discarded` seeds. A restart moves damaged files aside."""
    for path in sorted(set(network_paths(folder)) - {network_path(folder, s) for s in discarded}):
        try:
            record = kind.load(path)
        except Damaged:
            if not discarded:
                raise
            with writing(path):
                aside = path.replace(path.with_suffix(".damaged"))
            warnings.warn(f"{path} is damaged, and is now {aside.name}", stacklevel=2)
            continue
        if not kind.fits(record):
            remedy = f"delete {path.name}, which is no seed of this run" if discarded else RESTART
            raise InputError(
                f"{path} is a run of another {kind.differences}; choose another folder, or {remedy}"
            )


@contextmanager
def _set_aside(folder: Path, seeds: Sequence[int]) -> Iterator[None]:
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
