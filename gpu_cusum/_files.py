"""Files are written so that a failure never damages what was there.

The content goes to a hidden sibling first, which then takes the target's place in one step.
Devices, pipes and files with several names are written into instead.
"""

import os
import secrets
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path

from gpu_cusum._errors import InputError

PathLike = str | os.PathLike[str]
NILE_FILE = Path(__file__).resolve().parent / "data" / "nile.csv"
EXAMPLES = {"example:nile": NILE_FILE, "example:levels": NILE_FILE.with_name("us_levels.csv")}
EXAMPLE_STATISTICS = NILE_FILE.with_name("statistics.py")
# As many as Linux follows.
_MAX_LINKS = 40


def _descriptor(path: Path) -> int | None:
    """The open file of this process that a name such as /dev/stdout leads to."""
    own = {os.path.realpath(folder) for folder in ("/dev/fd", "/proc/self/fd")}
    for _ in range(_MAX_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) in own:
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def is_stream(path: PathLike) -> bool:
    """Pipes, devices and open files can be written to, but must not be replaced."""
    target = Path(path)
    is_special = target.exists() and not target.is_file() and not target.is_dir()
    return is_special or _descriptor(target) is not None


def _has_other_names(target: Path) -> bool:
    """Replacing a file would part it from its hard links."""
    return target.is_file() and target.stat().st_nlink > 1


def _sibling(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")


def is_same_file(one: PathLike, other: PathLike) -> bool:
    """Links of either kind count, and "-" is whatever file standard input comes from."""
    with suppress(OSError):
        first, second = (os.fstat(0) if own == "-" else os.stat(own) for own in (one, other))
        return os.path.samestat(first, second) and stat.S_ISREG(first.st_mode)
    return os.path.realpath(one) == os.path.realpath(other)


def check_writable(path: PathLike, source: PathLike | None = None) -> None:
    """Raise now if `write_atomically` could not write there later, or would lose the data."""
    target = Path(path)
    if source is not None and is_same_file(source, target):
        raise InputError(f"cannot write {target}: it is the data file itself")
    try:
        if target.is_dir():
            raise InputError(f"cannot write {target}: it is a folder")
        if (descriptor := _descriptor(target)) is not None:
            os.write(descriptor, b"")
        elif target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {target}: it is read-only")
        if not is_stream(target) and not _has_other_names(target):
            probe = _sibling(Path(os.path.realpath(target)))
            probe.touch()
            probe.unlink()
    except FileNotFoundError:
        raise InputError(f"cannot write {target}: its folder does not exist") from None
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None


def write_atomically(path: PathLike, content: bytes) -> None:
    target = Path(os.path.realpath(path))
    if is_stream(path) or _has_other_names(target):
        descriptor = _descriptor(Path(path))
        with suppress(AttributeError, OSError, ValueError):
            sys.stdout.flush()
        with open(
            path if descriptor is None else descriptor, "wb", closefd=descriptor is None
        ) as file:
            file.write(content)
        return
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
        with suppress(OSError):
            partial.unlink()
