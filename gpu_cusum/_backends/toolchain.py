"""Calls a C++ compiler: the machine's GCC or Clang, or else Zig's.

It builds the native backend when the package is installed, and a user's function when it is first
used.
"""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

IS_WINDOWS = sys.platform == "win32"
ENDING = "dll" if IS_WINDOWS else "so"
# With contraction off, every build rounds alike.
FLAGS = "-std=c++17 -O3 -DNDEBUG -ffp-contract=off -fno-math-errno -fno-exceptions -fno-rtti"
_AVX2 = "-mavx2 -mfma -mbmi -mbmi2 -mpopcnt"
INSTRUCTION_SETS = {
    "portable": "",
    "avx2": _AVX2,
    "avx512": f"{_AVX2} -mavx512f -mavx512dq -mavx512vl",
}
_ZIG_SYSTEMS = {"linux": "linux", "win32": "windows-gnu", "darwin": "macos"}
_ZIG_MACHINES = {"x86_64": "x86_64", "amd64": "x86_64", "aarch64": "aarch64", "arm64": "aarch64"}


def _run(*command: object) -> None:
    subprocess.run(
        list(map(str, command)), check=True, capture_output=True, text=True, errors="replace"
    )


def machine() -> str | None:
    """This Python's own, which under emulation is not the processor's."""
    if IS_WINDOWS:
        return _ZIG_MACHINES.get(sysconfig.get_platform().removeprefix("win-"))
    return _ZIG_MACHINES.get(platform.machine().lower()) if sys.maxsize > 2**32 else None


def system_compilers() -> list[list[str]]:
    named = os.environ.get("CXX")
    # Without Apple's developer tools, these names are stubs that open a dialogue.
    if platform.system() == "Darwin" and not named and os.system("xcode-select -p >/dev/null 2>&1"):
        return []
    found = [shlex.split(named, posix=not IS_WINDOWS)] if named else [["c++"], ["g++"], ["clang++"]]
    return [words for words in found if shutil.which(words[0])]


def zig_may_serve() -> bool:
    wanted = os.environ.get("GPU_CUSUM_ZIG") != "0"
    return wanted and sys.platform in _ZIG_SYSTEMS and machine() is not None


def has_zig() -> bool:
    return zig_may_serve() and find_spec("ziglang") is not None


def with_system(compiler: Sequence[str], source: Path, library: Path, flags: Sequence[str]) -> None:
    # A Windows library must not need the compiler's own DLLs, which Python would not find.
    placing = ["-static"] if IS_WINDOWS else ["-fPIC", "-fvisibility=hidden"]
    if (
        IS_WINDOWS
        and b"clang" not in subprocess.run([*compiler, "--version"], capture_output=True).stdout
    ):
        # GCC does not align the stack for wide vectors there.
        placing.append("-Wa,-muse-unaligned-vector-move")
    _run(*compiler, *FLAGS.split(), *flags, *placing, "-shared", source, "-o", library)


def with_zig(source: Path, library: Path, flags: Sequence[str]) -> None:
    """It is linked as C, since the kernels need only the headers of the C++ library."""
    unit, system = library.with_suffix(".o"), _ZIG_SYSTEMS[sys.platform]
    if system == "linux":
        system += "-gnu.2.17" if platform.libc_ver()[0] == "glibc" else "-musl"
    # With no target, Zig would compile for this very processor.
    zig, target = [sys.executable, "-m", "ziglang"], ["-target", f"{machine()}-{system}", "-O3"]
    options = [*FLAGS.split(), *flags, "-fPIC", "-fvisibility=hidden", "-g0"]
    _run(*zig, "c++", *target, *options, "-c", source, "-o", unit)
    _run(*zig, "cc", *target, "-s", "-shared", unit, "-o", library)


def complaint(failure: subprocess.CalledProcessError | OSError) -> str:
    lines = str(getattr(failure, "stderr", None) or f"error: {failure}").splitlines()
    return next((line for line in lines if "error" in line), "with no message")[-200:]


def wheel_platform(system: str, processor: str) -> str:
    """The tag for `sysconfig.get_platform()`, on a processor such as "arm64"."""
    if system.startswith("macosx"):
        _, version, kind = system.split("-")
        kind = processor if kind.startswith("universal") else kind
        major, minor = (int(part) for part in f"{version}.0".split(".")[:2])
        # pip knows no macOS for Apple silicon before 11, and from 11 on no minor version.
        major = max(major, 11) if kind == "arm64" else major
        system = f"macosx-{major}.{minor if major < 11 else 0}-{kind}"
    return system.replace("-", "_").replace(".", "_")
