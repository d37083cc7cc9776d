"""This module finds and loads the native builds that this CPU can run.

There is one for each instruction set. A build from other sources than these is refused.
"""

import ctypes
import os
import sys
from functools import cache
from pathlib import Path

from gpu_cusum._backends.kernels.sources import native_digest
from gpu_cusum._backends.native.toolchain import ENDING
from gpu_cusum._errors import BackendError, InputError

_VARIABLE = "GPU_CUSUM_ISA"
_REINSTALL = (
    "reinstall gpu-cusum with pip's --force-reinstall --no-cache-dir, where pip can fetch the "
    "ziglang package or where GCC or Clang is installed"
)


def _folder() -> Path:
    # In a checkout the sources shadow the installed package, which is where the builds are.
    for root in (Path(__file__).resolve().parents[3], *map(Path, sys.path)):
        if (root / "gpu_cusum" / "_native").is_dir():
            return root / "gpu_cusum" / "_native"
    raise BackendError("the native backend has not been built: run `pip install .`")


@cache
def load_library(instruction_set: str) -> ctypes.CDLL:
    folder = _folder()
    if (folder / "missing.txt").exists():
        reason = (folder / "missing.txt").read_text(encoding="utf-8")
        raise BackendError(f"the native backend was not built, because {reason}: {_REINSTALL}")
    try:
        library = ctypes.CDLL(str(folder / f"{instruction_set}.{ENDING}"))
    except OSError as error:
        raise BackendError(f"the native backend does not load ({error}): {_REINSTALL}") from None
    library.source_digest.restype = ctypes.c_char_p
    if library.source_digest().decode() != f"digest_{native_digest()}":
        raise BackendError("the native backend was built from other sources: run `pip install .`")
    return library


def instruction_sets() -> list[str]:
    """Those that run here, the fastest first."""
    features = load_library("portable").cpu_features()
    return [name for name, bit in (("avx512", 2), ("avx2", 1)) if features & bit] + ["portable"]


def why_not_built() -> str | None:
    try:
        instruction_sets()
    except BackendError as error:
        return str(error)
    return None


def is_built() -> bool:
    return why_not_built() is None


def chosen_instruction_set() -> str:
    usable = instruction_sets()
    wanted = os.environ.get(_VARIABLE) or usable[0]
    if wanted not in usable:
        raise InputError(f"{_VARIABLE} is {wanted!r}, but this CPU runs {', '.join(usable)}")
    return wanted
