"""Files are written so that a failure never damages what was there.

The content goes to a hidden sibling first, which then takes the target's place in one step.
"""

import os
import secrets
import shutil
from pathlib import Path

from gpu_cusum._errors import InputError

PathLike = str | os.PathLike[str]
NILE_FILE = Path(__file__).resolve().parent / "data" / "nile.csv"


def _is_stream(path: Path) -> bool:
    """Pipes and devices can be written to, but must not be replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _sibling(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")


def check_writable(path: PathLike) -> None:
    """Raise now if `write_atomically` could not write there later."""
    target = Path(path)
    try:
        if target.is_dir():
            raise InputError(f"cannot write {target}: it is a folder")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {target}: it is read-only")
        if not _is_stream(target):
            probe = _sibling(target.resolve())
            probe.touch()
            probe.unlink()
    except FileNotFoundError:
        raise InputError(f"cannot write {target}: its folder does not exist") from None
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None


def write_atomically(path: PathLike, content: bytes) -> None:
    if _is_stream(Path(path)):
        Path(path).write_bytes(content)
        return
    target = Path(path).resolve()
    partial = _sibling(target)
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)
