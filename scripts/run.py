"""Run the comparison, the tests or Sphinx, after installing what that needs into .venv.

    python3 scripts/run.py [options of `mixed-traffic compare`]
    python3 scripts/run.py test [options of pytest]
    python3 scripts/run.py docs [options of sphinx-build]
    python3 scripts/run.py install [extras of pyproject.toml, such as sumo or onnx]

Needs only Python 3.11 or newer. The versions are those of constraints.txt.
"""

import argparse
import hashlib
import os
import re
import subprocess
import sys
import venv
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PINS, PROJECT = ROOT / "constraints.txt", ROOT / "pyproject.toml"
README_EXTRAS = {"rl"}  # One of its examples trains PPO.
TEST_EXTRAS = {"test", "multi", "sumo", "dask", "video", "onnx", "pilot", "control"}
# Each takes whole files, so that a costly fixture is built once. The slow files come first.
TWO_WORKERS = ["-n", "2", "--dist", "loadfile", "--no-loadscope-reorder"]


def install(extras: set[str]) -> None:
    """Add the project with these extras to .venv, unless they are there.

    The file .venv/installed lists the extras, after a checksum of the files that gave the versions.
    """
    stamp = VENV / "installed"
    checksum = hashlib.sha256(PINS.read_bytes() + PROJECT.read_bytes()).hexdigest()
    installed = stamp.read_text().split() if stamp.exists() else []
    if installed[:1] == [checksum] and extras <= set(installed):
        return
    names = sorted(extras | set(installed[1:]))
    print(f"Installing into {VENV}, with: {', '.join(names)}", file=sys.stderr, flush=True)
    if not installed or not any(BIN.glob("pip*")):
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    pip = [str(BIN / "python"), "-m", "pip", "install", "-c", PINS.name]
    if subprocess.run(
        [*pip, "-e", f".[{','.join(names)}]"], cwd=ROOT, stdout=sys.stderr
    ).returncode:
        sys.exit("The installation failed; the cause is in the lines above.")
    stamp.write_text("\n".join([checksum, *names]))


def needed_extras(arguments: list[str]) -> set[str]:
    """Return the extras that the command needs, beside those of the README's examples."""
    if arguments[:1] == ["test"]:
        return TEST_EXTRAS
    if arguments[:1] == ["docs"]:
        return {"docs"}
    if arguments[:1] == ["install"]:
        import tomllib  # Not at the top, so that an older Python gets the message of `main`.

        known = tomllib.loads(PROJECT.read_text("utf-8"))["project"]["optional-dependencies"]
        for name in arguments[1:]:
            if name not in known:
                sys.exit(f"There is no extra {name!r}; choose from {', '.join(known)}")
        return set(arguments[1:])
    return {"sumo"} if uses_sumo(arguments) else set()


def uses_sumo(arguments: list[str]) -> bool:
    """Whether these options of `compare` choose SUMO, or repeat a run that was in SUMO."""
    parser = argparse.ArgumentParser(add_help=False, exit_on_error=False)
    parser.add_argument("--simulator", default="")
    parser.add_argument("--rerun")
    with suppress(argparse.ArgumentError, OSError):  # `compare` will name the cause.
        options, _ = parser.parse_known_args(arguments)
        if options.rerun is None:
            return options.simulator.startswith("sumo")
        path = Path(options.rerun).expanduser()
        record = path / "record.json" if path.is_dir() else path
        return re.search(rb'"simulator": ?"sumo', record.read_bytes()) is not None
    return False


def main(arguments: list[str]) -> int:
    """Return the exit status of the command that `arguments` name."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"mixed-traffic needs Python 3.11 or newer, and this is {sys.version.split()[0]}")
    install(README_EXTRAS | needed_extras(arguments))
    if arguments[:1] == ["install"]:
        return 0
    if arguments[:1] == ["test"]:
        command = [str(BIN / "python"), "-m", "pytest", "-q", *TWO_WORKERS, *arguments[1:]]
        job = subprocess.Popen(command, cwd=ROOT)
    elif arguments[:1] == ["docs"]:
        strict = ["--fail-on-warning", "--fresh-env", "--quiet", *arguments[1:]]
        job = subprocess.Popen([str(BIN / "sphinx-build"), *strict, "docs", "build/site"], cwd=ROOT)
    else:
        job = subprocess.Popen([str(BIN / "mixed-traffic"), "compare", *arguments])
    while True:
        try:
            return job.wait()
        except KeyboardInterrupt:
            continue  # the job got the same Ctrl-C, and is saving its results


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
