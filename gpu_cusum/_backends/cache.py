"""What is compiled on first use is kept in the user's cache, for a CPU and for a GPU alike.

An entry's name holds a digest of its source and one of its own bytes. It appears in one step, so
two processes may build it at once, and one that is damaged is never loaded.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from gpu_cusum._errors import CompilerError, tell
from gpu_cusum._files import write_atomically

T = TypeVar("T")


def _folder() -> Path:
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("GPU_CUSUM_CACHE") or Path(caches, "gpu-cusum")).absolute()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _is_private(folder: Path) -> bool:
    """The cache holds code that will be run."""
    status = folder.stat()
    return not hasattr(os, "getuid") or (
        status.st_uid in (0, os.getuid()) and not status.st_mode & 0o002
    )


def cached_build(
    identity: str, ending: str, build: Callable[[Path], Path], load: Callable[[str], T]
) -> T:
    """`build` is given an empty folder, and returns the file that it made there."""
    key, folder = _digest(identity.encode()), _folder()
    with suppress(OSError):
        for entry in folder.glob(f"{key}-*.{ending}") if _is_private(folder) else ():
            if entry.stem == f"{key}-{_digest(entry.read_bytes())}":
                return load(str(entry))
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as work:
            content = (made := build(Path(work))).read_bytes()
            entry = folder / f"{key}-{_digest(content)}.{ending}"
            try:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                if not _is_private(folder):
                    raise PermissionError(0, "other users can write to it")
                write_atomically(entry, content)
                return load(str(entry))
            except OSError as error:
                tell(
                    f"note: the cache {folder} cannot be used ({error.strerror or error}), so each "
                    "run compiles anew: set GPU_CUSUM_CACHE to another folder"
                )
                return load(str(made))
    except OSError as error:
        raise CompilerError(
            f"its build cannot be written or loaded ({error}): set TMPDIR"
        ) from None
