"""The reader guesses what people meant: a file's table, its codes for missing, and its times.

This module is its one door. Nothing behind it knows of requests, samples or formulas, and nothing
outside imports from behind it.
"""

from gpu_cusum._inputs.reader import missing
from gpu_cusum._inputs.reader.files.cells import is_missing, is_number
from gpu_cusum._inputs.reader.files.layout.year_rows import SERIES_NAME, as_one_series
from gpu_cusum._inputs.reader.files.opening import FileOptions, read_table
from gpu_cusum._inputs.reader.files.table import Table
from gpu_cusum._inputs.reader.files.unnamed_time import question_order, time_columns
from gpu_cusum._inputs.reader.times.clock import (
    Clock,
    on_calendar,
    skips,
    time_counts,
    time_order,
    warn_of_gaps,
)
from gpu_cusum._inputs.reader.times.flags import unflagged
from gpu_cusum._inputs.reader.times.parsing import as_text, frequency_of, parse_times
from gpu_cusum._inputs.reader.times.spellings import (
    DATE_ORDERS,
    TIME_NAMES,
)

__all__ = [
    "DATE_ORDERS",
    "SERIES_NAME",
    "TIME_NAMES",
    "Clock",
    "FileOptions",
    "Table",
    "as_one_series",
    "as_text",
    "frequency_of",
    "is_missing",
    "is_number",
    "missing",
    "on_calendar",
    "parse_times",
    "question_order",
    "read_table",
    "skips",
    "time_columns",
    "time_counts",
    "time_order",
    "unflagged",
    "warn_of_gaps",
]
