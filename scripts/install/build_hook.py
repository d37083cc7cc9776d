"""This build hook puts the native backend in the wheel.

Where the machine has no compiler, it asks pip for Zig's. If nothing works, the package gets a note
for `gpu-cusum doctor` instead, and runs on NumPy.
"""

import platform
import runpy
import shutil
import sysconfig
import tempfile
from pathlib import Path
from types import SimpleNamespace

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# Zig's command line changes between its minor versions, so only those that were tried are taken.
ZIG = "ziglang>=0.17.1,<0.18"
native = SimpleNamespace(**runpy.run_path(Path(__file__).with_name("native_build.py")))
toolchain = native.toolchain


class NativeBuild(BuildHookInterface):
    def dependencies(self):
        return [ZIG] if toolchain.zig_may_serve() and not native.system_compiler() else []

    def initialize(self, version, build_data):
        self._folder = Path(tempfile.mkdtemp())
        made = ("*.so", "*.dll")
        if reason := native.compile_all(self._folder):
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
