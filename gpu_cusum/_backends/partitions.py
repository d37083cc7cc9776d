"""Fills a table of partitions: compiled and on threads, or else in NumPy."""

import ctypes
from functools import partial

import numpy as np

from gpu_cusum._backends import layout
from gpu_cusum._backends.native import chosen_instruction_set, is_built, load_library
from gpu_cusum._backends.protocol import (
    split,
)
from gpu_cusum._models.partitions import PartitionTable, Progress, fill_table
from gpu_cusum._threads import ThreadPool

# Rows times ends times columns squared, between one look at Ctrl-C and the next.
_WORK_IN_A_BLOCK = 2 * 10**7
_VECTOR_BYTES = 64


def _improve(library: ctypes.CDLL, table: PartitionTable, ends: range, starts: range) -> None:
    columns, counts = table.rows.shape[1] - 1, table.costs.shape[1]
    room = np.empty(_VECTOR_BYTES * (columns * (columns + 7) // 2 + 2 * counts + 1), np.uint8)
    job = layout.c_struct(
        layout.Partitions(
            rows=table.rows.ctypes.data,
            columns=columns,
            min_segment=table.min_segment,
            counts=counts,
            costs=table.costs.ctypes.data,
            starts=table.starts.ctypes.data,
        )
    )
    limits = map(ctypes.c_int64, (ends.start, ends.stop, starts.start, starts.stop - 1))
    aligned = -(-room.ctypes.data // _VECTOR_BYTES) * _VECTOR_BYTES
    library.partitions(job, *limits, ctypes.c_void_p(aligned))


def _fill_natively(
    table: PartitionTable, library: ctypes.CDLL, threads: int, progress: Progress
) -> None:
    count, width = table.rows.shape
    # The first block, which is often the only one, goes in order on one thread.
    size = max(8 * threads, _WORK_IN_A_BLOCK // (count * width**2))
    with ThreadPool(threads, "gpu-cusum") as pool:
        for block in split(range(table.min_segment, count - table.min_segment + 1), size):
            # Segments that start before a block need nothing that it finds.
            known = 0 if block.start == table.min_segment else block.start
            if known:
                parts = split(block, -(-len(block) // (8 * threads)) * 8)
                list(pool.map(partial(_improve, library, table, starts=range(known)), parts))
            _improve(library, table, block, range(known, count))
            progress((block.stop / count) ** 2)
    _improve(library, table, range(count, count + 1), range(count))


def fill_partitions(table: PartitionTable, backend: str, threads: int, progress: Progress) -> None:
    # A GPU or a cluster may serve a machine that has no compiler.
    if backend != "numpy" and is_built():
        _fill_natively(table, load_library(chosen_instruction_set()), threads, progress)
    else:
        fill_table(table, progress)
