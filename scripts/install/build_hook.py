"""This build hook compiles the native backend, once for each instruction set.

It takes the machine's GCC or Clang. Where there is none, it asks pip for Zig's C++ compiler. If
nothing works, the package gets a note for `gpu-cusum doctor` instead, and runs on NumPy.
"""

import os
import platform
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KERNELS = Path(__file__).resolve().parents[2] / "kernels"
# Zig's command line changes between its minor versions, so only those that were tried are taken.
ZIG = "ziglang>=0.17.1,<0.18"
ZIG_SYSTEMS = {"linux": "linux", "win32": "windows-gnu", "darwin": "macos"}
ZIG_MACHINES = {"x86_64": "x86_64", "amd64": "x86_64", "aarch64": "aarch64", "arm64": "aarch64"}
IS_WINDOWS = sys.platform == "win32"
# With contraction off, every build rounds alike.
FLAGS = "-std=c++17 -O3 -DNDEBUG -ffp-contract=off -fno-math-errno -fno-exceptions -fno-rtti"
AVX2 = "-mavx2 -mfma -mbmi -mbmi2 -mpopcnt"
X86_BUILDS = {"avx2": AVX2, "avx512": f"{AVX2} -mavx512f -mavx512dq -mavx512vl"}
PROBE = """
#include <algorithm>
#if !defined(__GNUC__) || __cplusplus < 201703L
#error
#endif
extern "C" int larger(int a, int b) { return std::max(a, b); }
"""


def run(*command):
    subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True)


def machine():
    """This Python's own, which under emulation is not the processor's."""
    if IS_WINDOWS:
        return ZIG_MACHINES.get(sysconfig.get_platform().removeprefix("win-"))
    return ZIG_MACHINES.get(platform.machine().lower()) if sys.maxsize > 2**32 else None


def with_system(compiler, source, library, flags):
    # A Windows library must not need the compiler's own DLLs, which Python would not find.
    placing = ["-static"] if IS_WINDOWS else ["-fPIC", "-fvisibility=hidden"]
    version = subprocess.run([*compiler, "--version"], capture_output=True, text=True).stdout
    if IS_WINDOWS and "clang" not in version:
        # GCC does not align the stack for wide vectors there.
        placing.append("-Wa,-muse-unaligned-vector-move")
    run(*compiler, *FLAGS.split(), *flags, *placing, "-shared", source, "-o", library)


def with_zig(source, library, flags):
    """It is linked as C, since the kernels need only the headers of the C++ library."""
    zig, unit = [sys.executable, "-m", "ziglang"], library.with_suffix(".o")
    system = ZIG_SYSTEMS[sys.platform]
    if system == "linux":
        system += "-gnu.2.17" if platform.libc_ver()[0] == "glibc" else "-musl"
    # With no target, Zig would compile for this very processor.
    target = ["-target", f"{machine()}-{system}", "-O3"]
    options = [*FLAGS.split(), *flags, "-fPIC", "-fvisibility=hidden", "-g0"]
    run(*zig, "c++", *target, *options, "-c", source, "-o", unit)
    run(*zig, "cc", *target, "-s", "-shared", unit, "-o", library)


@cache
def system_compiler():
    named = os.environ.get("CXX")
    candidates = (
        [shlex.split(named, posix=not IS_WINDOWS)] if named else [["c++"], ["g++"], ["clang++"]]
    )
    # Without Apple's developer tools, these names are stubs that open a dialogue.
    if sys.platform == "darwin" and not named and os.system("xcode-select -p >/dev/null 2>&1"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        (probe := Path(folder, "probe.cpp")).write_text(PROBE)
        for compiler in (words for words in candidates if shutil.which(words[0])):
            try:
                with_system(compiler, probe, probe.with_suffix(".so"), [])
            except (OSError, subprocess.CalledProcessError):
                continue
            return compiler
    return None


def zig_may_serve():
    wanted = os.environ.get("GPU_CUSUM_ZIG") != "0"
    return wanted and sys.platform in ZIG_SYSTEMS and machine() is not None


def compile_all(folder):
    """It returns the reason why there is no library, if there is none."""
    if compiler := system_compiler():
        build = partial(with_system, compiler)
    elif zig_may_serve() and find_spec("ziglang"):
        build = with_zig
        os.environ.setdefault("ZIG_GLOBAL_CACHE_DIR", str(folder / "cache"))
        os.environ.setdefault("ZIG_LOCAL_CACHE_DIR", str(folder / "cache"))
    else:
        return "no C++ compiler was at hand when gpu-cusum was installed"
    # The library reports the sources that it was built from, so a stale build is never used.
    sources = runpy.run_path(KERNELS.parent / "gpu_cusum" / "_backends" / "kernels" / "sources.py")
    digest = f"-DSOURCE_DIGEST=digest_{sources['native_digest']()}"
    builds = {"portable": ""} | (X86_BUILDS if machine() == "x86_64" else {})

    def one(name):
        library = folder / f"{name}.{'dll' if IS_WINDOWS else 'so'}"
        build(KERNELS / "cpu" / "native.cpp", library, [digest, *builds[name].split()])

    try:
        with ThreadPoolExecutor() as pool:
            list(pool.map(one, builds))
    except subprocess.CalledProcessError as failure:
        errors = [line for line in failure.stderr.splitlines() if "error" in line]
        return f"its compiler failed ({(errors or ['with no message'])[0][-200:]})"
    return None


class NativeBuild(BuildHookInterface):
    def dependencies(self):
        return [ZIG] if zig_may_serve() and not system_compiler() else []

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
        system = sysconfig.get_platform().replace("universal2", platform.machine())
        build_data |= {
            "pure_python": False,
            "tag": f"py3-none-{system.replace('-', '_').replace('.', '_')}",
        }

    def finalize(self, version, build_data, artifact_path):
        shutil.rmtree(self._folder, ignore_errors=True)
