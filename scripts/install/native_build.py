"""Compiles the native backend and its interpreter, once for each instruction set.

It takes the machine's GCC or Clang, or else Zig's C++ compiler, and needs only NumPy and SciPy.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import product
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from gpu_cusum._backends import toolchain
from gpu_cusum._backends.generated import generated_kernels
from gpu_cusum._backends.sources import joined_source, kernel_folder, native_digest
from gpu_cusum._tracing.instructions import interpreter_cases

PROBE = """
#include <algorithm>
#if !defined(__GNUC__) || __cplusplus < 201703L
#error
#endif
extern "C" int larger(int a, int b) { return std::max(a, b); }
"""


@cache
def system_compiler():
    with tempfile.TemporaryDirectory() as folder:
        (probe := Path(folder, "probe.cpp")).write_text(PROBE)
        for compiler in toolchain.system_compilers():
            try:
                toolchain.with_system(compiler, probe, probe.with_suffix(".so"), [])
            except (OSError, subprocess.CalledProcessError):
                continue
            return compiler
    return None


def compile_all(folder):
    """It returns the reason why there is no library, if there is none."""
    if compiler := system_compiler():
        build = partial(toolchain.with_system, compiler)
    elif toolchain.has_zig():
        build = toolchain.with_zig
        os.environ.setdefault("ZIG_GLOBAL_CACHE_DIR", str(folder / "cache"))
        os.environ.setdefault("ZIG_LOCAL_CACHE_DIR", str(folder / "cache"))
    else:
        return "no C++ compiler was at hand when gpu-cusum was installed"
    # The library reports the sources that it was built from, so a stale build is never used.
    digest = f"-DSOURCE_DIGEST=digest_{native_digest()}"
    builds = toolchain.INSTRUCTION_SETS if toolchain.machine() == "x86_64" else {"portable": ""}

    (folder / "generated_kernels.h").write_text(generated_kernels(), encoding="utf-8")
    units, flags = (
        {"": kernel_folder() / "cpu" / "native.cpp"},
        [digest, f"-I{folder}", f"-I{kernel_folder()}"],
    )
    body = joined_source("compiled/interpreter.h", {}, interpreter_cases())
    for bits in (32, 64):
        macros = {"IS_DOUBLE": bits == 64, "STOPS_EARLY": True}
        unit = units[f"-float{bits}"] = folder / f"float{bits}.cpp"
        unit.write_text(joined_source("compiled/library.cpp", macros, body), encoding="utf-8")

    def one(job):
        suffix, name = job
        library = folder / f"{name}{suffix}.{toolchain.ENDING}"
        build(units[suffix], library, [*flags, *builds[name].split()])

    try:
        with ThreadPoolExecutor() as pool:
            list(pool.map(one, product(units, builds)))
    except subprocess.CalledProcessError as failure:
        return f"its compiler failed ({toolchain.complaint(failure)})"
    return None
