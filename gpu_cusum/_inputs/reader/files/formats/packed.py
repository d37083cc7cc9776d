"""Files in gzip, bzip2, xz or zip are unpacked here, as far as the size limit and no further."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from typing import Any

from gpu_cusum._errors import InputError, as_typed, warn
from gpu_cusum._inputs.reader.files import size_limits
from gpu_cusum._inputs.reader.files.cells import name_key
from gpu_cusum._inputs.reader.files.formats.binary import reading

_STREAMS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
# A zip of packed files is common, while an archive that holds itself would never end.
_MAX_LAYERS = 3


def _bounded(file: Any, source: str) -> bytes:
    with file:
        return size_limits.read_within_limit(file, f"{source}, unpacked,")


def _member(archive: zipfile.ZipFile, source: str, sheet: str | None) -> tuple[str, str | None]:
    """The file to read, and `sheet` unless that named it."""
    sizes = {
        item.filename: item.file_size
        for item in archive.infolist()
        if not item.is_dir() and not re.search(r"(^|/)(\.|__MACOSX)", item.filename)
    }
    if "mimetype" in sizes or not sizes:
        raise InputError(f"{source} is an OpenDocument or empty zip file: save it as xlsx or CSV")
    for name in sizes:
        if sheet and name_key(sheet) in (name_key(name), name_key(name.rpartition("/")[2])):
            return name, None
    largest = max(sizes, key=sizes.__getitem__)
    if len(sizes) > 1:
        warn(
            f"read {largest!r}, the largest of {', '.join(list(sizes)[:12])} in {source}: choose "
            f"another with {as_typed('sheet')}"
        )
    return largest, sheet


def unpacked(content: bytes, source: str, sheet: str | None) -> tuple[bytes, str | None]:
    """The content, and `sheet` unless that served to choose among the files of a zip."""
    for _ in range(_MAX_LAYERS + 1):
        kind = next((kind for kind, (start, _) in _STREAMS.items() if re.match(start, content)), "")
        if kind:
            with reading(source, kind):
                content = _bounded(_STREAMS[kind][1](io.BytesIO(content)), source)
            continue
        if content[257:262] == b"ustar":
            raise InputError(f"{source} is a tar archive: unpack it, and name the file inside")
        if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return content, sheet
        with reading(source, "Excel or zip"), zipfile.ZipFile(io.BytesIO(content)) as archive:
            if any(name.startswith("xl/") for name in archive.namelist()):
                return content, sheet
            name, sheet = _member(archive, source, sheet)
            content = _bounded(archive.open(name), source)
    raise InputError(f"{source} is packed more than {_MAX_LAYERS} times over: unpack it first")
