"""The finished part of a job, kept in memory and, on request, in a file.

The file is a NumPy .npz with no pickles. Its `header` is JSON that names the job and the stages,
and each stage's arrays follow under numbered names.
"""

import io
import json
import time
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gpu_cusum._arrays import Array
from gpu_cusum._engine.stages import TOLERANCE
from gpu_cusum._errors import InputError, warn
from gpu_cusum._files import PathLike, check_writable, write_atomically
from gpu_cusum._migrations import comparable, upgraded_job

FORMAT_VERSION = 1
# This is the most work that a crash loses, unless writing itself is slow.
_SECONDS_BETWEEN_WRITES = 2.0
_UNTOUCHED = "it was left untouched; use another file, or delete it to start again"
_DAMAGE = (
    OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error
)  # fmt: skip
State = dict[str, Array]


class Checkpoint:
    def __init__(self, path: Path | None, job: dict[str, Any]) -> None:
        self._path = path
        self._job = json.loads(json.dumps(job))
        # The option by which a job is continued to more precision, as it is by a smaller tolerance.
        self._size = "paths" if job.get("kind") in ("critical", "study") else "replications"
        self.stages: dict[str, tuple[int, State]] = {}
        self._unsaved, self._due, self._has_failed = False, 0.0, False
        # Whether more precision is asked for than the stored job had, and the size that it had.
        self.is_extended, self.least_size, self.was_begun = False, 0, False
        if path is None:
            return
        check_writable(path)
        if path.exists():
            self._read(path)
        else:
            self._write(path)

    def _read(self, path: Path) -> None:
        try:
            with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                # NumPy parses an array's header before the zip file has checked its sum.
                if archive.zip is None or archive.zip.testzip():
                    raise zipfile.BadZipFile
                header = json.loads(archive["header"].tobytes())
                if header["format_version"] <= FORMAT_VERSION:
                    job = dict(header["job"])
                    self.stages = {
                        name: (int(done), {key: archive[f"{number}.{key}"] for key in keys})
                        for number, (name, done, keys) in enumerate(header["stages"])
                    }
        except _DAMAGE:
            raise InputError(f"{path} is damaged, or is no checkpoint: {_UNTOUCHED}") from None
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"the checkpoint {path} has the newer format {header['format_version']}, so it "
                f"needs a later gpu-cusum: {_UNTOUCHED}"
            )
        job = comparable(upgraded_job(job), self._job)
        self._reach(job)
        self.was_begun = bool(self.stages)
        for key, asked in self._job.items():
            held = job.get(key)
            extends = key in (self._size, "tolerance") and self._goes_further(key, held)
            if held != asked and key == "definitions":
                raise InputError(
                    f"the checkpoint {path} was made with a function that has since been edited, "
                    f"or whose constants have changed: {_UNTOUCHED}"
                )
            if held != asked and key == "functions":
                raise InputError(
                    f"the checkpoint {path} was made with a process function that gave other "
                    f"values than {', '.join(asked or held or ())} does here: {_UNTOUCHED}"
                )
            if held != asked and not extends:
                raise InputError(
                    f"the checkpoint {path} is of another job ({key} is {held} there and {asked} "
                    f"here): {_UNTOUCHED}"
                )

    def _reach(self, job: dict[str, Any]) -> None:
        """Note how far the stored job went, which a tolerance leaves to its stages."""
        own = (done for key, (done, _) in self.stages.items() if key.endswith(TOLERANCE.identifier))
        self.least_size = job.get(self._size) or job.get("least_size") or 0
        self.is_extended = any(
            job.get(key) != self._job.get(key) for key in (self._size, "tolerance")
        )
        if job.get("tolerance") and not self._job.get("tolerance"):
            job[self._size] = max([self.least_size, *own])

    def _goes_further(self, key: str, held: Any) -> bool:
        """A job may be continued to a larger size, or to a smaller tolerance."""
        asked = self._job[key]
        if key == self._size:
            return bool(self._job.get("tolerance")) or (isinstance(held, int) and asked >= held)
        return None in (held, asked) or asked <= held

    def record(self, stage: str, done: int, state: State) -> None:
        # One assignment, so that Ctrl-C never finds a stage half recorded.
        self.stages[stage] = (done, state)
        self._unsaved = True
        if time.monotonic() >= self._due:
            self.save()

    def forget(self, prefix: str) -> None:
        self.stages = {k: v for k, v in self.stages.items() if not k.startswith(prefix)}

    def save(self) -> None:
        if self._path is None or not self._unsaved:
            return
        started = time.monotonic()
        try:
            self._write(self._path)
        except OSError as error:
            # The run is worth more than its checkpoint, and the disk may have room again later.
            if not self._has_failed:
                warn(
                    f"the checkpoint {self._path} can no longer be written ({error.strerror}): "
                    "the run goes on, and the file keeps its last good state"
                )
            self._has_failed = True
        now = time.monotonic()
        self._due = now + max(_SECONDS_BETWEEN_WRITES, 10 * (now - started))

    def _write(self, path: Path) -> None:
        header = {
            "format_version": FORMAT_VERSION,
            "kind": "checkpoint",
            "job": self._job | {"least_size": self.least_size},
            "stages": [[name, done, list(state)] for name, (done, state) in self.stages.items()],
        }
        arrays: dict[str, Any] = {
            f"{number}.{key}": array
            for number, (_, state) in enumerate(self.stages.values())
            for key, array in state.items()
        }
        content = io.BytesIO()
        np.savez(content, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
        write_atomically(path, content.getvalue())
        self._unsaved = False


def job_in(path: PathLike | None) -> dict[str, Any]:
    """A job resumes with the choices that it began with. `Checkpoint` reports a damaged file."""
    if path is None:
        return {}
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            intact = archive.zip is not None and not archive.zip.testzip()
            return upgraded_job(json.loads(archive["header"].tobytes())["job"]) if intact else {}
    except _DAMAGE:
        return {}
