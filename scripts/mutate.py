"""Do the tests bite? Break the code in one random place at a time, and see whether a test fails.

    python scripts/mutate.py [--seed 0] [--count 12] [--groups scores metrics] [--only 3 7]

Each group of GROUPS gets `--count` mutations, which are made in a temporary copy of the project.
A mutation that survives is a gap in the tests, unless it cannot change any result. After mending
the tests, try it again with the same seed and `--only` its number.
"""

import argparse
import ast
import copy
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parent.parent

# For each group, its source files and the test_NAME.py that should notice, the quickest first.
GROUPS = {
    "scores": {
        "baselines/aims/ride.py": "practice aims pilot_training",
        "baselines/aims/saving.py": "practice aims capped",
        "baselines/aims/drives.py": "aims capped",
        "baselines/pilot/objective.py": "pilot_training",
        "baselines/jam_task/score.py": "jam_score jam_task",
    },
    "metrics": {"mixed_traffic_env/episodes/metrics.py": "metrics energy real_car"},
    "rules": {
        "baselines/contest/rules.py": "ranking terms compare",
        "baselines/contest/statistics.py": "statistics ranking",
        "baselines/contest/tables.py": "ranking figures compare",
    },
    "humans": {
        "mixed_traffic_env/humans/verdicts.py": "following humans validate",
        "mixed_traffic_env/humans/following.py": "following humans validate",
        "mixed_traffic_env/humans/experiments.py": "following humans validate",
        "mixed_traffic_env/recordings/speed_field.py": "following speed_fields",
    },
    "controllers": {
        "mixed_traffic_env/onboard/cruise.py": "onboard_rules onboard onboard_faults",
        "mixed_traffic_env/onboard/tracking.py": "onboard_rules onboard_faults onboard",
        "hinf_pi/trip_guard/step.py": "guard_step guard_stronger guard_simulated",
        "hinf_pi/models/step.py": "sampled_step sampled_design",
        "hinf_pi/sampled/claim.py": "sampled_design",
        "baselines/pilot/law.py": "pilot_law pilot",
        "mixed_traffic_env/sumo/meter.py": "corridors",
    },
}

OPERATORS: dict[type, type] = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.And: ast.Or,
    ast.Or: ast.And,
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
}
PAIRS = [("min", "max"), ("minimum", "maximum"), ("any", "all"), ("sum", "mean")]
FUNCTIONS = dict(PAIRS) | {second: first for first, second in PAIRS}


class Mutation(NamedTuple):
    """One expression or statement of a file, and what replaces it."""

    path: str
    old: Any
    new: Any

    def applied_to(self, source: bytes) -> bytes:
        lines = source.splitlines(keepends=True)
        start = len(b"".join(lines[: self.old.lineno - 1])) + self.old.col_offset
        end = len(b"".join(lines[: self.old.end_lineno - 1])) + self.old.end_col_offset
        text = ast.unparse(self.new)
        if isinstance(self.new, ast.expr):
            text = f"({text})"
        return source[:start] + text.encode() + source[end:]

    def __str__(self) -> str:
        return f"{self.path}:{self.old.lineno}  {ast.unparse(self.old)} -> {ast.unparse(self.new)}"


def broken(node: Any) -> ast.AST | None:
    """Return a copy of `node` with its operator or function reversed, if it has one."""
    new = copy.copy(node)
    match node:
        case ast.BinOp(op=op) | ast.BoolOp(op=op) | ast.AugAssign(op=op) if type(op) in OPERATORS:
            new.op = OPERATORS[type(op)]()
        case ast.Compare(ops=[first, *others]) if type(first) in OPERATORS:
            new.ops = [OPERATORS[type(first)](), *others]
        case ast.UnaryOp(op=ast.Not() | ast.USub() | ast.Invert()):
            new = node.operand
        case ast.Call(func=ast.Name(id="min" | "max" | "any" | "all" as name)):
            new.func = ast.Name(FUNCTIONS[name])
        case ast.Call(func=ast.Attribute(value=owner, attr=name)) if name in FUNCTIONS:
            new.func = ast.Attribute(owner, FUNCTIONS[name])
        case _:
            return None
    return new


def mutations(path: str, node: ast.AST) -> Iterator[Mutation]:
    """Yield the mutations within `node`, leaving out the text of messages."""
    if isinstance(node, ast.Raise | ast.JoinedStr):
        return
    if (new := broken(node)) is not None:
        yield Mutation(path, node, new)
    for child in ast.iter_child_nodes(node):
        yield from mutations(path, child)


def drawn(group: str, seed: int, count: int, project: Path) -> list[Mutation]:
    """Return `count` of the group's mutations, each as likely as any other."""
    possible: list[Mutation] = []
    for path in GROUPS[group]:
        possible += mutations(path, ast.parse((project / path).read_bytes()))
    return random.Random(seed).sample(possible, count)


def first_failure(tests: list[str], project: Path) -> str | None:
    """Run these tests in that copy of the project, and return the first that fails."""
    command = [sys.executable, "-m", "pytest", "-x", "-q", *tests]
    environment = os.environ | {"PYTHONPATH": str(project)}
    run = subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True)
    if run.returncode == 0:
        return None
    failed = re.search(r"^(?:FAILED|ERROR) (tests/[^\[\s]+)", run.stdout, re.M)
    if failed is None:
        sys.exit(run.stdout + run.stderr)
    return failed[1]


def killer(mutation: Mutation, names: str, project: Path) -> str | None:
    """Return the first test that fails with this mutation."""
    tests = [str(next(project.glob(f"tests/**/test_{name}.py"))) for name in names.split()]
    file = project / mutation.path
    source = file.read_bytes()
    file.write_bytes(mutation.applied_to(source))
    failure = first_failure(tests, project)
    file.write_bytes(source)
    return failure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=12, help="for each group")
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--only", nargs="+", type=int, metavar="NUMBER")
    args = parser.parse_args()
    killers = []
    with tempfile.TemporaryDirectory() as folder:
        project = Path(folder) / "project"
        shutil.copytree(ROOT, project, ignore=shutil.ignore_patterns(".*", "build", "*.pyc"))
        for group in args.groups:
            for number, mutation in enumerate(drawn(group, args.seed, args.count, project)):
                if args.only is None or number in args.only:
                    killers.append(killer(mutation, GROUPS[group][mutation.path], project))
                    print(f"{group} {number}  {mutation}\n    {killers[-1] or 'SURVIVED'}")
        failures = [test for test in killers if test]
        print(f"{len(failures)} of {len(killers)} mutations failed a test")
        if failures and (test := first_failure(sorted(set(failures)), project)):
            sys.exit(f"That means nothing, since {test} fails without any mutation")


if __name__ == "__main__":
    main()
