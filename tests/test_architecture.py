"""Imports run one way, and a class's name means one thing."""

import ast
import re
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("mixed_traffic_env", "hinf_pi", "baselines")
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def imports(module):
    """Our modules that it imports anywhere, inside functions too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in TREES)
        elif isinstance(node, ast.ImportFrom) and node.module in TREES:
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in TREES else node.module for name in names)


@pytest.mark.parametrize("depth", [1, 2, None], ids=["packages", "folders", "modules"])
def test_no_imports_go_round(depth):
    def part(module):
        return ".".join(module.split(".")[:depth])

    graph = defaultdict(set)
    for module in TREES.keys() - PACKAGES:  # a package's front page only gathers names
        graph[part(module)] |= set(map(part, imports(module))) - {part(module)}
    assert any(graph.values())
    TopologicalSorter(graph).prepare()


def test_no_two_public_classes_share_a_name():
    homes = defaultdict(list)
    for module, tree in TREES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_the_map_has_every_folder_and_names_nothing_that_is_gone():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = {f"/{module.replace('.', '/')}.py" for module in TREES}
    folders = {module.split(".")[1] + "/" for module in TREES if module.count(".") > 1}
    assert [folder for folder in folders if f" {folder}" not in page] == []
    named = re.findall(r"[ `]((?:\w+/)+(?:\w+\.py)?|\w+\.py)(?=[ `])", page)
    assert named and [name for name in named if not any(f"/{name}" in p for p in paths)] == []
    nodes = [node for tree in TREES.values() for node in ast.walk(tree)]
    defined = {getattr(node, key, None) for node in nodes for key in ("id", "name")}
    assert set(re.findall(r"`(\w+)`", page)) - defined <= {*PACKAGES, "train"}
