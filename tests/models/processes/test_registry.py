"""The Python registry and the kernels' describe the same processes, and nothing else does."""

import re

from gpu_cusum._models.processes import REGISTRY
from tests.support import PROCESSES, ROOT

HEADERS = ROOT / "kernels" / "processes"


def test_each_process_has_its_code_in_one_header():
    included = re.findall(r'#include "(\w+)\.h"', (HEADERS / "registry.h").read_text())
    assert set(included) == {path.stem for path in HEADERS.glob("*.h")} - {"registry"}
    in_kernels = [
        code
        for stem in included
        for code in re.findall(r"struct Process<(\w+)>", (HEADERS / f"{stem}.h").read_text())
    ]
    in_python = [own.code.name for own in PROCESSES.values()]
    assert sorted(in_kernels) == sorted(in_python)
    assert len(set(in_python)) == len(REGISTRY)
    assert [process.name for process in PROCESSES.values()] == list(REGISTRY)


def test_a_process_is_named_only_in_its_own_files_and_the_registries():
    sources = [*(ROOT / "gpu_cusum").rglob("*.py"), *(ROOT / "kernels").rglob("*.*")]
    naming = {path.name for path in sources if "fluctuation" in path.read_text().lower()}
    assert naming == {
        "moving.py",
        "_migrations.py",
        "__init__.py",
        "fluctuation.h",
        "registry.h",
        "process_codes.h",
    }


def test_help_lists_every_process(command):
    words = re.findall(r"[\w-]+", re.sub(r"-\n +", "-", command("test --help")[1]))
    assert set(REGISTRY) <= set(words)
