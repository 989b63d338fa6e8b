"""Imports point one way, and only the top layer knows ROS."""

import ast
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "kf_fusion"
LAYERS = ["ros", "cli", "offline", "recordings", "wire", "sim", "fusion", "models", "filters"]


@cache
def nodes_of(path):
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def imports_of(path):
    for node in nodes_of(path):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def imports(layer):
    return [name for path in (PACKAGE / layer).rglob("*.py") for name in imports_of(path)]


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    ours = {parts[1] for parts in imports(layer) if parts[0] == "kf_fusion"}
    assert ours <= set(LAYERS[LAYERS.index(layer) :])


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_only_the_nodes_import_ros(layer):
    packages = {parts[0] for parts in imports(layer)}
    assert not {name for name in packages if name.startswith("rcl") or name.endswith("_msgs")}


@pytest.mark.parametrize("layer", ["fusion", "models", "filters"])
def test_the_engine_reads_no_clock(layer):
    assert not {parts[0] for parts in imports(layer)} & {"time", "datetime"}


def import_graph():
    """Each module's imports of ours, those inside functions and for types included."""
    paths = {
        path.relative_to(PACKAGE.parent).with_suffix("").parts: path
        for path in PACKAGE.glob("*/**/*.py")
    }
    modules = {tuple(p for p in parts if p != "__init__"): path for parts, path in paths.items()}
    return {
        parts: {
            next(tuple(name[:n]) for n in range(len(name), 0, -1) if tuple(name[:n]) in modules)
            for name in imports_of(path)
            if name[0] == "kf_fusion"
        }
        for parts, path in modules.items()
    }


@pytest.mark.parametrize("depth", [2, 3, 4, 9])
def test_no_modules_and_no_folders_import_each_other_in_a_circle(depth):
    graph = defaultdict(set)
    for module, imported in import_graph().items():
        graph[module[:depth]] |= {other[:depth] for other in imported} - {module[:depth]}
    assert len(list(TopologicalSorter(graph).static_order())) >= len(LAYERS)
