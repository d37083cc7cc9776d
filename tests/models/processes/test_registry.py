"""The Python registry and the kernels' describe the same processes, and nothing else does."""

import re

from gpu_cusum._backends.generated import generated_kernels
from gpu_cusum._models.processes import REGISTRY, ProcessCode
from tests.support import PROCESSES, ROOT

HEADERS = ROOT / "kernels" / "processes"


def test_each_process_has_one_kernel_which_is_generated_or_in_a_header():
    headers = "".join(path.read_text() for path in HEADERS.glob("*.h"))
    by_hand = re.findall(r"struct Process<(\w+)>", headers)
    generated = re.findall(r"struct Process<(\d+)>", generated_kernels())
    codes = [*(ProcessCode[name] for name in by_hand), *map(int, generated)]
    assert sorted(codes) == sorted(
        set(ProcessCode) - {ProcessCode.SUPPLIED, ProcessCode.COEFFICIENT_CHECK}
    )
    assert len({own.code for own in PROCESSES.values()}) == len(REGISTRY)
    assert [process.name for process in PROCESSES.values()] == list(REGISTRY)


def test_a_process_is_named_only_in_its_own_files_and_the_registries():
    sources = [*(ROOT / "gpu_cusum").rglob("*.py"), *(ROOT / "kernels").rglob("*.*")]
    naming = {path.name for path in sources if "fluctuation" in path.read_text().lower()}
    assert naming == {"moving.py", "_migrations.py", "__init__.py"}


def test_help_lists_every_process(command):
    words = re.findall(r"[\w-]+", re.sub(r"-\n +", "-", command("test --help")[1]))
    assert set(REGISTRY) <= set(words)
