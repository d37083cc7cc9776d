"""These are the largest files that are read.

They keep a mistaken or hostile file from taking all of a laptop's memory.
"""

from gpu_cusum._errors import InputError

# These leave room for the longest series that can be tested, and for a full Excel sheet.
MAX_BYTES = 500_000_000
MAX_ROWS = 1_100_000
MAX_CELLS = 30_000_000


def check_bytes(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{source} is past the limit of {MAX_BYTES // 10**6} MB")


def check_shape(rows: int, columns: int, source: str) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{source} has {rows:,} rows, past the limit of {MAX_ROWS:,}")
    if rows * columns > MAX_CELLS:
        raise InputError(f"{source} has {rows * columns:,} cells, past the limit of {MAX_CELLS:,}")
