"""A user's function is built for this CPU when it is first needed."""

import ctypes
import subprocess
import sysconfig
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from gpu_cusum._backends.kernels.cache import cached_build
from gpu_cusum._backends.kernels.sources import joined_source
from gpu_cusum._backends.native import toolchain
from gpu_cusum._errors import CompilerError, install_hint
from gpu_cusum._tracing.printing import Program

_lock = threading.Lock()
_loaded: dict[tuple[str, bool, str], ctypes.CDLL] = {}


def _built(source: str, flags: list[str], folder: Path) -> Path:
    builders: list[Callable[..., None]] = [
        partial(toolchain.with_system, compiler) for compiler in toolchain.system_compilers()
    ]
    builders += [toolchain.with_zig] * toolchain.has_zig()
    library, cause = folder / f"function.{toolchain.ENDING}", "there is no C++ compiler"
    (unit := folder / "function.cpp").write_text(source, encoding="utf-8")
    for build in builders:
        try:
            build(unit, library, flags)
            return library
        except (OSError, subprocess.CalledProcessError) as failure:
            cause = f"the C++ compiler failed ({toolchain.complaint(failure)})"
    raise CompilerError(
        f"{cause}: for Zig's, which is the `compile` extra, {install_hint('compile')}"
    )


def _load(source: str, flags: list[str]) -> ctypes.CDLL:
    identity = f"{sysconfig.get_platform()} {toolchain.FLAGS} {flags} {source}"
    return cached_build(identity, toolchain.ENDING, partial(_built, source, flags), ctypes.CDLL)


def compiled_function(program: Program, instruction_set: str) -> int:
    """The address of its entry point."""
    key = (program.source, program.is_double, instruction_set)
    with _lock:
        if key not in _loaded:
            source = joined_source(
                "compiled/library.cpp", {"IS_DOUBLE": program.is_double}, program.source
            )
            _loaded[key] = _load(source, toolchain.INSTRUCTION_SETS[instruction_set].split())
    return ctypes.cast(_loaded[key].compiled_paths, ctypes.c_void_p).value or 0
