"""These are the largest files that are read.

They keep a mistaken or hostile file from taking all of a laptop's memory.
"""

import io
from typing import IO

from gpu_cusum._errors import InputError

# These leave room for the longest series that can be tested, and for a full Excel sheet.
MAX_BYTES = 500_000_000
MAX_ROWS = 1_100_000
MAX_CELLS = 30_000_000
# Parsed, JSON takes about ten times its size.
MAX_JSON_BYTES = 100_000_000


def check_bytes(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{source} is past the limit of {MAX_BYTES // 10**6} MB")


def check_shape(rows: int, columns: int, source: str) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{source} has {rows:,} rows, past the limit of {MAX_ROWS:,}")
    if rows * columns > MAX_CELLS:
        raise InputError(f"{source} has {rows * columns:,} cells, past the limit of {MAX_CELLS:,}")


def check_json(size: int, source: str) -> None:
    if size > MAX_JSON_BYTES:
        raise InputError(f"{source} is past the limit of {MAX_JSON_BYTES // 10**6} MB for JSON")


def read_within_limit(file: IO[bytes], source: str) -> bytes:
    """Reads in blocks, since asking for the limit at once would reserve all of it."""
    content = io.BytesIO()
    while block := file.read(2**22):
        check_bytes(content.tell() + len(block), source)
        content.write(block)
    return content.getvalue()
