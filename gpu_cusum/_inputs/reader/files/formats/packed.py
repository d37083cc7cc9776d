"""Files in gzip, bzip2, xz or zip are unpacked here, as far as the size limit and no further."""

import bz2
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

from gpu_cusum._errors import InputError, as_typed, warn
from gpu_cusum._inputs.reader.files import size_limits
from gpu_cusum._inputs.reader.files.cells import name_key
from gpu_cusum._inputs.reader.files.formats.binary import reading

_STREAMS: dict[str, tuple[bytes, Callable[[], Any]]] = {
    "gzip": (rb"\x1f\x8b", partial(zlib.decompressobj, 16 + zlib.MAX_WBITS)),
    "bzip2": (rb"BZh[1-9]1AY", bz2.BZ2Decompressor),
    "xz": (rb"\xfd7zXZ", lzma.LZMADecompressor),
}
# A zip of packed files is common, while an archive that holds itself would never end.
_MAX_LAYERS = 3
# Both are in bytes.
_SHORTEST_STREAM, _BLOCK = 32, 512


def _bounded(file: Any, source: str) -> bytes:
    with file:
        return size_limits.read_within_limit(file, f"{source}, unpacked,")


def _every_stream(content: bytes, decompressor: Callable[[], Any], source: str) -> bytes:
    """Python's own readers take a damaged later stream for padding, and so lose its rows."""
    whole, blocks = io.BytesIO(), iter(partial(io.BytesIO(content).read, 2**16), b"")
    pending, zeros = b"", 0
    while padded := pending or next(blocks, b""):
        pending = padded.lstrip(b"\0")
        zeros += len(padded) - len(pending)
        if not pending:
            continue
        stream = decompressor()
        while True:
            whole.write(stream.decompress(pending, size_limits.MAX_BYTES + 1 - whole.tell()))
            size_limits.check_bytes(whole.tell(), f"{source}, unpacked,")
            if stream.eof:
                break
            if not (pending := next(blocks, b"")):
                raise EOFError("it ends in the middle of a stream")
        pending = stream.unused_data
    # Padding fills a disk's blocks, while a crash or a broken download leaves any count of zeros.
    if zeros >= _SHORTEST_STREAM:
        if len(content) % _BLOCK:
            raise EOFError(f"it has {zeros:,} bytes of zeros where a stream should be")
        warn(
            f"{zeros:,} bytes of zeros in {source} were taken as padding: check that no rows "
            "are missing"
        )
    return whole.getvalue()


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
                content = _every_stream(content, _STREAMS[kind][1], source)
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
