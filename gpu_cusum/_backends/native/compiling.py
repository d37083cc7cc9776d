"""A user's function is built for this CPU when it is first needed, and kept in the user's cache.

An entry's name holds a digest of its source and one of its own bytes. It appears in one step, so
two processes may build it at once, and one that is damaged is never loaded.
"""

import ctypes
import hashlib
import os
import subprocess
import sysconfig
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from gpu_cusum._backends.kernels.sources import joined_source
from gpu_cusum._backends.native import toolchain
from gpu_cusum._errors import CompilerError, install_hint, tell
from gpu_cusum._files import cache_folder, write_atomically
from gpu_cusum._tracing.printing import Program

_lock = threading.Lock()
_loaded: dict[tuple[str, bool, str], ctypes.CDLL] = {}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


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
    key = _digest(f"{sysconfig.get_platform()} {toolchain.FLAGS} {flags} {source}".encode())
    folder = cache_folder()
    with suppress(OSError):
        for entry in folder.glob(f"{key}-*.{toolchain.ENDING}") if _is_private(folder) else ():
            if entry.stem == f"{key}-{_digest(entry.read_bytes())}":
                return ctypes.CDLL(str(entry))
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as work:
            content = (library := _built(source, flags, Path(work))).read_bytes()
            entry = folder / f"{key}-{_digest(content)}.{toolchain.ENDING}"
            try:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                if not _is_private(folder):
                    raise PermissionError(0, "other users can write to it")
                write_atomically(entry, content)
                return ctypes.CDLL(str(entry))
            except OSError as error:
                tell(
                    f"note: the cache {folder} cannot be used ({error.strerror or error}), so each "
                    "run compiles anew: set GPU_CUSUM_CACHE to another folder"
                )
                return ctypes.CDLL(str(library))
    except OSError as error:
        raise CompilerError(
            f"its build cannot be written or loaded ({error}): set TMPDIR"
        ) from None


def _is_private(folder: Path) -> bool:
    """The cache holds code that will be run."""
    status = folder.stat()
    return not hasattr(os, "getuid") or (
        status.st_uid in (0, os.getuid()) and not status.st_mode & 0o002
    )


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
