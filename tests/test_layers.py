"""Imports point down the layers of docs/architecture.md, with no cycles."""

import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter

from tests.support import ROOT

LAYERS = [
    {"_errors", "_arrays", "_threads", "_version", "_migrations", "_literals"},
    {"_files", "_options"},
    {"_tracing"},
    {"_models"},
    {"_parameters", "_report", "_backends"},
    {"_engine"},
    {"_bands", "_critical"},
    {"_data", "_study"},
    {"_breaks"},
    {"_monitor", "_unit_roots"},
    {"_cli"},
    {"__init__", "__main__"},
    {"data"},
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
    graph = imports()
    upwards = {(a, b) for a, uses in graph.items() for b in uses if DEPTH[a[0]] < DEPTH[b[0]]}
    # Only a design that the user gives as a frame leads out of the engine, when it is given.
    assert upwards == {(("_bands", "planning"), ("_data", "frames"))}


def test_the_main_job_imports_little():
    program = (
        "import sys, gpu_cusum; gpu_cusum.simulate_bounds(9, replications=1); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert sum(name.startswith("gpu_cusum") for name in loaded) <= 60


def test_the_kernels_headers_have_no_cycle():
    graph = {
        path: {
            (path.parent / name).resolve()
            for name in re.findall('#include "(.+)"', path.read_text())
        }
        for path in (ROOT / "kernels").rglob("*.*")
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_no_cycles():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_the_tests_folders_mirror_the_packages():
    def folders(root):
        homes = (path.parent.relative_to(root) for path in root.rglob("*/__init__.py"))
        return {home.as_posix().lstrip("_").replace("reading", "data") for home in homes}

    # The folder tests/data holds files, so the tests of _data are in tests/reading.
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
    assert {folder: count for folder, count in counts.items() if count > 16} == {}


def test_arguments_travel_by_name():
    sources = (ROOT / "gpu_cusum").rglob("*.py")
    assert [path for path in sources if "locals()" in path.read_text(encoding="utf-8")] == []
