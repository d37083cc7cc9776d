"""This build hook compiles the native backend, once for each instruction set.

It takes the machine's GCC or Clang. Where there is none, it asks pip for Zig's C++ compiler. If
nothing works, the package gets a note for `gpu-cusum doctor` instead, and runs on NumPy.
"""

import os
import platform
import runpy
import shutil
import subprocess
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KERNELS = Path(__file__).resolve().parents[2] / "kernels"
# Zig's command line changes between its minor versions, so only those that were tried are taken.
ZIG = "ziglang>=0.17.1,<0.18"
BACKENDS = KERNELS.parent / "gpu_cusum" / "_backends"
toolchain = SimpleNamespace(**runpy.run_path(BACKENDS / "native" / "toolchain.py"))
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
    sources = runpy.run_path(BACKENDS / "kernels" / "sources.py")
    digest = f"-DSOURCE_DIGEST=digest_{sources['native_digest']()}"
    builds = toolchain.INSTRUCTION_SETS if toolchain.machine() == "x86_64" else {"portable": ""}

    def one(name):
        library = folder / f"{name}.{toolchain.ENDING}"
        build(KERNELS / "cpu" / "native.cpp", library, [digest, *builds[name].split()])

    try:
        with ThreadPoolExecutor() as pool:
            list(pool.map(one, builds))
    except subprocess.CalledProcessError as failure:
        return f"its compiler failed ({toolchain.complaint(failure)})"
    return None


class NativeBuild(BuildHookInterface):
    def dependencies(self):
        return [ZIG] if toolchain.zig_may_serve() and not system_compiler() else []

    def initialize(self, version, build_data):
        self._folder = Path(tempfile.mkdtemp())
        made = ("*.so", "*.dll")
        if reason := compile_all(self._folder):
            self.app.display_warning(f"The native backend is left out, because {reason}.")
            (self._folder / "missing.txt").write_text(reason, encoding="utf-8")
            made = ("missing.txt",)
        files = (path for pattern in made for path in self._folder.glob(pattern))
        included = build_data[
            "force_include_editable" if version == "editable" else "force_include"
        ]
        included |= {str(path): f"gpu_cusum/_native/{path.name}" for path in files}
        # The library is loaded by ctypes, so one wheel serves every Python.
        system = toolchain.wheel_platform(sysconfig.get_platform(), platform.machine())
        build_data |= {"pure_python": False, "tag": f"py3-none-{system}"}

    def finalize(self, version, build_data, artifact_path):
        shutil.rmtree(self._folder, ignore_errors=True)
