"""Builds emulator.cpp around a CUDA source, and runs launches in it."""

import hashlib
import os
import platform
import re
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
# Without the first, each fused multiply-add is a call. The second would forbid the coroutines.
_X86 = ["-march=native", "-fcf-protection=none"] if platform.machine() == "x86_64" else []
MODES = {
    "quick": ["-O1", "-U_FORTIFY_SOURCE", *_X86],
    "address": ["-O0", "-DHOST_THREADS", "-fsanitize=address,undefined"],
    "thread": ["-O0", "-DHOST_THREADS", "-DTWO_BLOCKS", "-fsanitize=thread"],
}
_OPTIONS = {
    "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0",
    "UBSAN_OPTIONS": "halt_on_error=1",
    "TSAN_OPTIONS": "halt_on_error=1:history_size=2",
}


class Crash(Exception):
    """The emulator died. The message is what it, or a sanitizer, reported."""


def widened(source, as_built):
    """With all of its file's kernels, so that few emulators need compiling."""
    kernels = "".join(f"#define {name}\n" for name in re.findall(r"#ifdef (WITH_\w+)", source))
    source = kernels + re.sub(r"#define WITH_\w+ 1\n", "", source)
    if as_built or re.search("IS_COMPILED 1", source):
        return source
    source = re.sub(r"#define (PROCESSES|FEATURES) \d+\n", "", source)
    return re.sub(r"#define RESIDENT \d", "#define RESIDENT 3", source)


def build(source, mode, folder):
    home = Path(folder, hashlib.sha256((source + mode).encode()).hexdigest()[:16])
    if not (home / "emulator").exists():
        work = Path(tempfile.mkdtemp(dir=folder))
        (work / "kernels.cu").write_text(source)
        offers = "".join(f"OFFER({name})" for name in re.findall(r"(?m)^KERNEL (\w+)", source))
        command = [os.environ.get("CXX", "c++"), "-std=c++17", "-pthread", "-ffp-contract=off"]
        command += [*MODES[mode], f"-DEACH_KERNEL={offers}", "-I", work, HERE / "emulator.cpp"]
        subprocess.run([*command, "-o", work / "emulator"], check=True)
        home.mkdir(exist_ok=True)
        (work / "emulator").replace(home / "emulator")
    return home / "emulator"


def _fixed_addresses():
    """Older sanitizers cannot start under the address randomisation of newer kernels."""
    prefix = ["setarch", platform.machine(), "-R"]
    allowed = shutil.which("setarch") and subprocess.run([*prefix, "true"]).returncode == 0
    return prefix if allowed else []


class Emulator:
    def __init__(self, program):
        self._lock, self._log = threading.Lock(), tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [*_fixed_addresses(), program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | _OPTIONS,
        )
        self.signatures = {}
        while "block" not in self.signatures:
            name, *types = self._process.stdout.readline().decode().split() or self._crash()
            self.signatures[name] = types
        self.block = int(self.signatures.pop("block")[0])

    def _crash(self):
        status = self._process.wait()
        self._log.seek(0)
        raise Crash(f"status {status}: {self._log.read().decode(errors='replace')}")

    def launch(self, kernel, blocks, threads, arguments, shared=0):
        """Arrays are changed in place."""
        with self._lock:
            self._process.stdin.write(f"{kernel} {blocks} {threads} {shared}\n".encode())
            for argument in arguments:
                self._process.stdin.write(np.uint64(argument.nbytes).tobytes() + argument.tobytes())
            self._process.stdin.flush()
            for array in (a for a in arguments if isinstance(a, np.ndarray)):
                if self._process.stdout.readinto(array) != array.nbytes:
                    self._crash()

    def close(self):
        self._process.kill()
        self._process.communicate()
        self._log.close()
