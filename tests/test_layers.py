"""Imports point down the layers of docs/architecture.md, with no cycles."""

import ast
import graphlib

from tests.support import ROOT

LAYERS = [
    {"_errors", "_arrays", "_version"},
    {"_files", "_labels", "_options"},
    {"_statistics"},
    {"_backends"},
    {"_simulation"},
    {"_display", "_inputs"},
    {"_results"},
    {"_inference"},
    {"_api"},
    {"_cli"},
    {"__init__", "__main__"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imports():
    package = ROOT / "gpu_cusum"
    files = {
        path.relative_to(package).with_suffix("").parts: path for path in package.rglob("*.py")
    }
    graph = {module: set() for module in files}
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("gpu_cusum"):
                home = tuple(node.module.split(".")[1:])
                for alias in node.names:
                    options = ((*home, alias.name), home, (*home, "__init__"))
                    graph[module].add(next(option for option in options if option in files))
    return graph


def test_imports_point_down():
    pairs = {(module[0], used[0]) for module, uses in imports().items() for used in uses}
    assert ("_api", "_simulation") in pairs
    assert not {(upper, lower) for upper, lower in pairs if DEPTH[upper] < DEPTH[lower]}
    outer = {"_cli", "_display", "_inputs", "_results"}
    assert not {
        pair for pair in pairs if pair[0] in outer and pair[1] in ("_backends", "_simulation")
    }


def test_no_cycles():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_the_tests_folders_mirror_the_packages():
    def folders(root):
        return {path.parent.name.lstrip("_") for path in root.glob("*/__init__.py")}

    assert folders(ROOT / "tests") == folders(ROOT / "gpu_cusum")
