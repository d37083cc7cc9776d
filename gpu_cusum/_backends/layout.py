"""These records and constants are the contract between Python and the kernels.

Each has a twin of the same name in kernels/, most of them in plan.h. A test reads the C++ source,
and fails if a field, its place or a number differs between the two sides. Fields named *_at are
offsets into a plan's ints or floats.
"""

import ctypes
from dataclasses import dataclass
from enum import IntFlag
from typing import NamedTuple

from gpu_cusum._arrays import Ints

ABSENT = -1
# The floats before a path's columns, which one pass hands to a later one.
CARRIED = 8
# The threads of a block, the keys that a block sorts, and the counts that it holds in shared
# memory.
BLOCK = 128
SORT_SIZE = 4096
TALLY_SIZE = 4096
# The same counts, in the kernels of the default processes.
SHORT_TALLY = 1056
# The errors that a window along a long path holds, and how far apart a loop's turn may read them.
WINDOW = 64
OVERLAP = 8
# The ints of a `Bracket`: two counts, two numbers of crossings, and whether it is complete.
BRACKET_INTS = 5


class Feature(IntFlag):
    """The steps of a model that a GPU's kernel may be compiled with."""

    REGRESSION = 1
    RESAMPLING = 2
    AUTOCORRELATION = 4
    LAGS = 8
    SEARCH = 16


@dataclass(kw_only=True)
class Header:
    """`Plan` in the kernels: the model, and where its tables are."""

    key_low: int
    key_high: int
    purpose: int
    first_path: int = 0
    paths_each: int = 0
    observations: int
    regressors: int
    needs: int
    sampler: int
    sampler_at: int = 0
    sampler_size: int = 0
    sampler_stride: int = 0
    polynomials_at: int = ABSENT
    redraws: int = 0
    shift_at: int = ABSENT
    scale_at: int = ABSENT
    ar_at: int = 0
    ar_order: int = 0
    lag_count: int = 0
    lag_terms_at: int = 0
    lag_term_count: int = 0
    lag_weights_at: int = 0
    lag_base_at: int = 0
    greedy_search_at: int = 0
    whitens: int = 0
    history: int = 0
    history_order: int = 0
    history_columns: int = 0
    history_basis_at: int = 0
    rotations_at: int = 0
    pivots_at: int = 0
    backward_rotations_at: int = 0
    backward_pivots_at: int = 0
    basis_at: int = ABSENT
    points_at: int = 0
    point_count: int = 0
    row_count: int = 0
    searches_at: int = 0
    search_count: int = 0
    levels: int = 0
    grid_at: int = 0
    row_tracks_at: int = 0
    track_count: int = 0


@dataclass(kw_only=True)
class Track:
    """One process, with whatever the reduction at hand needs to know about it."""

    process: int
    steps: int
    settings_at: int = 0
    table_at: int = 0
    kept: int = 0
    must_be_finite: int = 0
    bands_at: int = 0
    band_count: int = 0
    family_at: int = 0
    knots: int = 0
    guess_at: int = 0
    screen_at: int = 0
    edges_at: int = 0
    edge_count: int = 0
    rows_at: int = 0
    rule: int = 0
    output_at: int = 0


class LagTerm(NamedTuple):
    column: int
    lag: int
    summed: int


class GreedySearch(NamedTuple):
    basis_at: int
    columns: int
    lags: int
    min_segment: int
    usual_segment: int
    max_breaks: int
    max_line_breaks: int
    order: int
    prices_at: int
    chooses_trend: int
    line_sizes_at: int
    given_at: int
    given: int


class Prices(NamedTuple):
    """Floats."""

    price: float
    slope_price: float
    line_price: float
    plain_line_price: float
    discount: float
    winsor_limit: float


class Point(NamedTuple):
    """A step at which tails are kept. Plans hold thousands, so each field is packed as a column."""

    row: Ints
    rule: Ints
    mirror: Ints
    side: Ints


class Search(NamedTuple):
    first_point: int
    end_point: int
    level: int
    start: int
    target: int
    tolerance: int


class Job(NamedTuple):
    """This and the next two are the native library's arguments, whose fields are 64 bits wide."""

    ints: int
    reals: int


class Range(NamedTuple):
    first: int
    count: int  # type: ignore[assignment]
    scratch: int
    notes: int
    stop: int
    height: int
    supply: int
    chunk: int
    compiled: int
    code: int
    registers: int
    stops_early: int
    fault: int


class Partitions(NamedTuple):
    rows: int
    columns: int
    min_segment: int
    counts: int
    costs: int
    starts: int


def c_struct(record: Job | Range | Partitions) -> ctypes.Array[ctypes.c_uint64]:
    return (ctypes.c_uint64 * len(record))(*record)
