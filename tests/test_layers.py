"""Imports point down the layers of docs/architecture.md, with no cycles."""

import ast
import graphlib
import re
from collections import Counter

from tests.support import ROOT

LAYERS = [
    {"_errors", "_arrays", "_threads", "_version"},
    {"_files", "_labels", "_options"},
    {"_tracing"},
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
        # An import that only type checkers follow makes no cycle at run time.
        source = re.sub(r"(?m)^if TYPE_CHECKING:\n(    .*\n)+", "", path.read_text("utf-8"))
        for node in ast.walk(ast.parse(source)):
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


def test_the_reader_has_one_door():
    reader, door = ("_inputs", "reader"), ("_inputs", "reader", "__init__")
    pairs = [(module, used) for module, uses in imports().items() for used in uses]
    inward = {used for module, used in pairs if used[:2] == reader != module[:2]}
    outward = {used[0] for module, used in pairs if module[:2] == reader != used[:2]}
    assert inward - {(*reader, "missing")} == {door}
    assert "_inputs" not in outward


def test_no_cycles():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_the_tests_folders_mirror_the_packages():
    def folders(root):
        homes = (path.parent.relative_to(root) for path in root.rglob("*/__init__.py"))
        return {home.as_posix().lstrip("_") for home in homes}

    tests, package = folders(ROOT / "tests"), folders(ROOT / "gpu_cusum")
    assert {folder for folder in package if "/" not in folder} <= tests <= package


def test_a_folder_can_be_taken_in_at_a_glance():
    sources = [
        path
        for root in ("gpu_cusum", "kernels", "scripts", "tests")
        for path in (ROOT / root).rglob("*")
        if path.suffix in (".py", ".h", ".cu", ".cpp", ".sh") and path.stem != "__init__"
    ]
    counts = Counter(path.parent for path in sources)
    assert {folder: count for folder, count in counts.items() if count > 13} == {}


def test_arguments_travel_by_name():
    sources = (ROOT / "gpu_cusum").rglob("*.py")
    assert [path for path in sources if "locals()" in path.read_text(encoding="utf-8")] == []
