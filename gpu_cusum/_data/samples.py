"""Series are sorted into samples that share their rows and regressors.

Those can share one simulation. A series that cannot be tested is set aside with its cause.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._data.clock import Clock
from gpu_cusum._data.regression import Regression, pass_on, read_regressions
from gpu_cusum._data.request import DataRequest, Season
from gpu_cusum._errors import InputError, as_typed, notices_to, warn
from gpu_cusum._models.design import Design, make_design, spans_constant
from gpu_cusum._models.model import LagTerm
from gpu_cusum._report.series import S

# Finds, from their values, the regressors that are made from earlier y. So a lag is recognised
# wherever it came from: a formula, a fitted model or a column of a file.

# A lag shows as well in this many rows as in a million.
_ROWS_LOOKED_AT = 4096
# Fewer values than this can match by chance.
_MIN_MATCHES = 5
# Rows that were dropped break the pattern, and so does rounding, by a little.
_SHARE_THAT_MATCH, _ROUNDING = 0.75, 0.02
# This covers a moving average over five years of months. An exact fit means something only with
# rows to spare.
_MAX_FILTER, _SPARE_ROWS, _EXACT_FIT = 70, 10, 1e-3
# The search for an error-correction term fits each column to all the others, which is slow past
# this.
_MAX_COMPANIONS = 20


def _shift(target: Floats, source: Floats) -> tuple[int, float] | None:
    """The lag and the factor at which the source gives the target, if there are any."""
    count = len(target)
    if count <= _MIN_MATCHES:
        return None
    signs = np.sign([target - np.sort(target)[count // 2], source - np.sort(source)[count // 2]])
    one, other = np.fft.rfft(signs, 2 << count.bit_length())
    lags = np.arange(1, count - _MIN_MATCHES + 1)
    agreement = np.abs(np.fft.irfft(one * other.conj())[lags]) / np.sqrt(count - lags)
    for lag in lags[np.argsort(-agreement)[:3]].tolist():
        later, earlier = target[lag:], source[:-lag]
        both = (later != 0) & (earlier != 0)
        if both.sum() < _MIN_MATCHES:
            continue
        factor = float(np.sort(later[both] / earlier[both])[both.sum() // 2])
        slack = _ROUNDING * np.sort(np.abs(later[both]))[both.sum() // 2]
        matches = (np.abs(later - factor * earlier)[both] <= slack).sum()
        moving = ((later != 0) | (earlier != 0)).sum()
        # A short overlap, or values that recur, can match by chance.
        distinct = len(np.unique(later[both]))
        needed = _SHARE_THAT_MATCH if moving >= 20 and distinct > 8 else 1
        if matches >= needed * moving and (distinct > 4 or count - lag >= 20):
            return lag, factor
    return None


def _as_shift(index: int, column: Floats, y: Floats) -> list[LagTerm]:
    """A lag of y, of the level whose difference y is, or of the difference of y."""
    if shift := _shift(np.diff(column), np.diff(y)):
        return [LagTerm(index, shift[0], False, shift[1])]
    if shift := _shift(np.diff(column, 2), np.diff(y)[1:]):
        return [LagTerm(index, shift[0], True, shift[1])]
    if shift := _shift(np.diff(column)[1:], np.diff(y, 2)):
        return [
            LagTerm(index, shift[0], False, shift[1]),
            LagTerm(index, shift[0] + 1, False, -shift[1]),
        ]
    return []


def _exact_fit(matrix: Floats, targets: Floats) -> tuple[Floats, np.typing.NDArray[np.bool_]]:
    matrix, targets = matrix - matrix.mean(axis=0), targets - targets.mean(axis=0)
    scales = np.abs(matrix).max(axis=0) + 1e-300
    weights = np.linalg.lstsq(matrix / scales, targets)[0] / scales[:, None]
    left = np.abs(targets - matrix @ weights).max(axis=0)
    return weights, left <= _EXACT_FIT * np.median(np.abs(targets), axis=0)


def _terms_of_steps(index: int, weights: Floats) -> list[LagTerm]:
    """Finds the terms from the weights of earlier y in the column's difference."""
    summed = bool(abs(weights.sum()) > 10 * _EXACT_FIT * np.abs(weights).max())
    weights = weights if summed else np.cumsum(weights)
    kept = np.flatnonzero(np.abs(weights) > 10 * _EXACT_FIT * np.abs(weights).max())
    return [LagTerm(index, lag + 1, summed, float(weights[lag])) for lag in kept.tolist()]


def _as_filters(matrix: Floats, y: Floats, open_columns: list[int]) -> Iterator[LagTerm]:
    """Moving averages of y, and error-correction terms, which also hold the other regressors."""
    steps = np.diff(matrix, axis=0, prepend=np.nan)

    def earlier(depth: int) -> Floats:
        return np.column_stack([y[depth - lag : -lag] for lag in range(1, depth + 1)])

    if (depth := min(_MAX_FILTER, (len(y) - _SPARE_ROWS) // 2)) < 2:
        return
    weights, exact = _exact_fit(earlier(depth), steps[depth:, open_columns])
    for place in np.flatnonzero(exact):
        yield from _terms_of_steps(open_columns[place], weights[:, place])
    rest = [index for index, fits in zip(open_columns, exact, strict=True) if not fits]
    if not 1 < len(rest) <= min(_MAX_COMPANIONS, len(y) - _SPARE_ROWS - 2):
        return
    for index in rest:
        target, others = steps[1:, [index]], matrix[:-1, [i for i in rest if i != index]]
        weights, exact = _exact_fit(np.column_stack([earlier(1), others]), target)
        if exact[0] and not _exact_fit(others, target)[1][0]:
            yield LagTerm(index, 1, True, float(weights[0, 0]))


def find_lag_terms(y: Floats, matrix: Floats, declared: int) -> tuple[LagTerm, ...]:
    """The last `declared` columns are known to be the first lags of y."""
    first = matrix.shape[1] - declared
    lag_terms = [LagTerm(first + lag, lag + 1, False, 1.0) for lag in range(declared)]
    y, matrix = y[-_ROWS_LOOKED_AT:], matrix[-_ROWS_LOOKED_AT:, :first]
    bends = np.abs(np.diff(matrix, 4, axis=0)).max(axis=0, initial=0)
    open_columns = []
    # Constants and polynomial trends are the same whatever y does, however closely it follows them.
    for index in np.flatnonzero(bends > 1e-12 * np.abs(matrix).max(axis=0)).tolist():
        shifts = _as_shift(index, matrix[:, index], y)
        lag_terms += shifts
        if not shifts and len(np.unique(matrix[:, index])) > 2:
            open_columns.append(index)
    if open_columns:
        lag_terms += _as_filters(matrix, y, open_columns)
    return tuple(sorted(lag_terms))


def may_have_lags(y: Floats, matrix: Floats) -> np.typing.NDArray[np.bool_]:
    """A quick screen of many series: a column that is y shifted ends in one of its values."""
    moving = matrix[-1, (matrix != matrix[0]).any(axis=0)]
    return np.asarray(np.isin(y, moving).any(axis=0))


# Residuals below this share of y are its rounding error.
_PERFECT_FIT = 2e-14
# Past this many series the search for hidden lags would be slow, so a quick screen goes first.
_SERIES_SEARCHED_IN_FULL = 16
# Lags mean nothing where a larger share of the steps are gaps.
_MOST_GAPS = 1 / 3
# More than this would leave the cache.
_VALUES_AT_ONCE = 30_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """Series with the same rows and regressors. Arrays are [observation, series]."""

    series: Ints
    rows: Ints
    design: Design
    y: Floats
    residuals: Floats  # of OLS, scaled to a mean square of 1
    scales: Floats  # [series]
    index: "pd.Index[Any]"  # of the rows
    labels: Array  # the same, as results hold them
    time_type: str
    weights: Floats | None = None  # the exposure, trials or weight of each row
    # For a series on its own: how columns of the design are made from its past, and the names of
    # those that depend on it in some other way.
    lag_terms: tuple[LagTerm, ...] = ()
    nonlinear_lags: tuple[str, ...] = ()
    # What was added to the user's regressors, and whether the data decided on the trend.
    trend: bool = False
    log: bool = False
    seasons: tuple[Season, ...] = ()  # from the shortest
    season_names: tuple[str, ...] = ()
    lacks_log: bool = False  # whether the season grows with the level, and y was left as it is
    season_grows: bool = False  # whether its columns grow with the level instead
    chooses_trend: bool = False
    is_chosen: bool = False  # whether the data had any say in the model

    @property
    def season_columns(self) -> list[int]:
        return [self.design.names.index(name) for name in self.season_names]


@dataclass(frozen=True, eq=False, kw_only=True)
class Samples:
    names: Sequence[str]  # of every series
    usable: list[Sample]
    faults: dict[int, str]  # why each series that is in no sample cannot be used
    clock: Clock
    cov_type: str | None  # of a fitted model, if it is a robust one
    looks_ahead: str | None  # a function by which a formula uses later rows


def digest_of(samples: Iterable[Sample]) -> str:
    designs = "".join(sample.design.digest for sample in samples)
    return hashlib.sha256(designs.encode()).hexdigest()[:32]


def nothing_usable(faults: Mapping[int, str]) -> InputError:
    return InputError(faults[0] if len(faults) == 1 else f"no series can be tested: {faults[0]}")


def fields_of(sample: Sample, name: str, y: Floats | None = None) -> dict[str, Any]:
    """What every record says of its series, whose values are the sample's unless `y` is given."""
    y = (sample.y[:, 0] if y is None else y).copy()
    return {
        "name": name,
        "nobs": len(y),
        "time_type": sample.time_type,
        "time": sample.labels,
        "y": y,
    }


def in_order(
    names: Sequence[str], found: Mapping[int, S], faults: Mapping[int, str], record: type[S]
) -> tuple[S, ...]:
    """A record for every series. One with no finding gets the cause of that."""
    if not found:
        raise nothing_usable(faults)
    return tuple(
        found.get(series) or record(name=name, status="untested", verdict=faults[series])
        for series, name in enumerate(names)
    )


def _lagged(values: Floats, places: Ints, lags: int) -> Floats:
    """A lag is NaN where the times skip it."""
    spread = np.full(lags + places[-1] - places[0] + 1, np.nan)
    spread[lags + places - places[0]] = values
    return np.asarray(spread[(lags + places - places[0])[:, None] - np.arange(1, lags + 1)])


def _usable_rows(
    regression: Regression, columns: Floats, names: list[str], *, drop_missing: bool
) -> tuple[Ints, str | None]:
    """The rows in which y and X are whole, and a notice if those are not all."""
    wanted = np.flatnonzero(~regression.skipped)
    missing = np.isnan(columns[wanted])
    rows = np.flatnonzero(~missing.any(axis=1))
    if not len(rows):
        raise InputError(f"no row is complete: {names[missing.sum(axis=0).argmax()]!r} is missing")
    inside = rows[-1] - rows[0] + 1 - len(rows)
    if inside and not drop_missing:
        row, column = np.argwhere(missing[rows[0] :])[0] + [rows[0], 0]
        raise InputError(
            f"{names[column]!r} is missing at {regression.place(wanted[row])}, a gap inside the "
            f"sample: fill it, or drop such rows with {as_typed('drop_missing', True)}"
        )
    counts = {"at the start": rows[0], "inside": inside, "at the end": len(wanted) - 1 - rows[-1]}
    dropped = ", ".join(f"{count:,} {where}" for where, count in counts.items() if count)
    return wanted[rows], f"rows with missing values were left out: {dropped}" if dropped else None


def _refuse_infinities(regression: Regression, columns: Floats, names: list[str]) -> None:
    if np.isinf(columns).any():
        row, column = np.argwhere(np.isinf(columns))[0]
        raise InputError(f"{names[column]!r} is infinite at {regression.place(row)}")


def _scaled_residuals(design: Design, y: Floats) -> tuple[Floats, Floats]:
    if y.shape[1] > 2 * (batch := max(2, _VALUES_AT_ONCE // len(y))):
        parts = [
            _scaled_residuals(design, part)
            for part in np.array_split(y, y.shape[1] // batch, axis=1)
        ]
        return np.hstack([part for part, _ in parts]), np.concatenate([part for _, part in parts])
    powers = np.frexp(np.abs(y).max(axis=0))[1]
    scaled = np.ldexp(y, -powers)
    # Neither changes the residuals, and both keep digits that a large level would cost.
    centred = scaled - scaled[0] if spans_constant(design.matrix) else scaled
    residuals = design.ols_residuals(design.ols_residuals(centred))
    size = np.sqrt((residuals**2).mean(axis=0))
    size[size < _PERFECT_FIT] = 0
    return residuals / np.where(size, size, 1), np.ldexp(size, powers)


def _fit(regression: Regression, series: Ints, rows: Ints, design: Design, y: Floats) -> Sample:
    (labels, time_type), (residuals, scales) = regression.labelled, _scaled_residuals(design, y)
    return Sample(
        series=series,
        rows=rows,
        design=design,
        y=y,
        residuals=residuals,
        scales=scales,
        index=regression.index[rows],
        labels=labels[rows],
        time_type=time_type,
        weights=None if regression.weights is None else regression.weights[rows],
    )


def _columns(values: Floats, kept: Ints) -> Floats:
    """A run of neighbours is quicker to slice than to gather. All of them come back uncopied."""
    if len(kept) and (np.diff(kept) == 1).all():
        return np.ascontiguousarray(values[:, kept[0] : kept[-1] + 1])
    return values.take(kept, axis=1)


def part_of(sample: Sample, kept: Ints) -> Sample:
    return replace(
        sample,
        series=sample.series[kept],
        y=_columns(sample.y, kept),
        residuals=_columns(sample.residuals, kept),
        scales=sample.scales[kept],
    )


def refitted(sample: Sample, design: Design, y: Floats) -> Sample:
    residuals, scales = _scaled_residuals(design, y)
    return replace(sample, design=design, y=y, residuals=residuals, scales=scales)


def rows_between(sample: Sample, first: int, end: int | None = None) -> Sample:
    """Fitted afresh, as if there were no others."""
    kept = slice(first, end)
    part = replace(
        sample, rows=sample.rows[kept], index=sample.index[kept], labels=sample.labels[kept]
    )
    return refitted(
        part, Design(sample.design.matrix[kept], sample.design.names), sample.y[kept].copy()
    )


def one_by_one(sample: Sample) -> list[Sample]:
    return [part_of(sample, np.array([place])) for place in range(len(sample.series))]


def _by_lags(regression: Regression, sample: Sample, lags: int) -> list[Sample]:
    """A series whose past is among the regressors goes into a sample of its own."""
    design, count, alone = sample.design, len(sample.series), {}
    suspects = may_have_lags(sample.y, design.matrix) | (count <= _SERIES_SEARCHED_IN_FULL)
    for place in np.flatnonzero(suspects).tolist():
        lag_terms = find_lag_terms(sample.y[:, place], design.matrix, lags)
        known = {design.names[term.column] for term in lag_terms}
        made = regression.made_from_y.get(regression.y_names[sample.series[place]], ())
        nonlinear_lags = tuple(name for name in made if name not in known)
        if lag_terms or nonlinear_lags:
            single = part_of(sample, np.array([place]))
            alone[place] = replace(single, lag_terms=lag_terms, nonlinear_lags=nonlinear_lags)
    rest = np.delete(np.arange(count), list(alone))
    return [part_of(sample, rest)] * bool(len(rest)) + list(alone.values())


def _sample(regression: Regression, series: Ints, lags: int, *, drop_missing: bool) -> Sample:
    """The series all lack the same rows, and there is only one if it has lags."""
    name, y = regression.y_names[series[0]], _columns(regression.y, series)
    columns, names = np.column_stack([y[:, 0], regression.x]), [name, *regression.x_names]
    if (weights := regression.weights) is not None:
        columns, names = np.column_stack([columns, weights]), [*names, regression.weights_name]
        if len(unfit := np.flatnonzero((weights <= 0) & ~np.isnan(y[:, 0]))):
            raise InputError(
                f"{names[-1]!r} must be positive, and is {weights[unfit[0]]:g} at "
                f"{regression.place(unfit[0])}: leave such rows out"
            )
    _refuse_infinities(regression, columns, names)
    rows, notice = _usable_rows(regression, columns, names, drop_missing=drop_missing)
    if lags >= len(rows):
        raise InputError(f"too few observations: {len(rows)} rows cannot give {lags} lags")
    path_lags = _lagged(y[:, 0], regression.places, lags)
    rows = rows[~np.isnan(path_lags[rows]).any(axis=1)]
    if (np.diff(regression.places) > 1).mean() > _MOST_GAPS:
        raise InputError(
            "the times are so irregular that most lags would bridge a gap: to take each row as one "
            f"step, give {as_typed('time', 'rows')}"
        )
    if lags and len(rows) and (y[rows] == y[rows[0]]).all():
        raise InputError(f"{name!r} is constant, so there is nothing to test")
    names = regression.x_names + [
        f"{regression.y_name or name}(t-{lag + 1})" for lag in range(lags)
    ]
    matrix = np.column_stack([regression.x, path_lags])[rows]
    design = make_design(matrix, names, intercept=regression.intercept)
    if notice:
        others = f" and {len(series) - 1:,} more" if len(series) > 1 else ""
        warn(
            f"{name}{others}: {notice}"
            if len(regression.y_names) > 1 or regression.y_name
            else notice
        )
    return _fit(regression, series, rows, design, y[rows])


def _in_logs(regression: Regression) -> tuple[Regression, dict[int, str]]:
    """Gives the cause for each series that has no logarithm, and leaves those as they are."""
    y, faults = regression.y.copy(), {}
    for series, name in enumerate(regression.y_names):
        if len(rows := np.flatnonzero(y[:, series] <= 0)):
            faults[series] = (
                f"{as_typed('log', True)} needs positive values, and {name!r} is "
                f"{y[rows[0], series]:g} at {regression.place(rows[0])}"
            )
        else:
            y[:, series] = np.log(y[:, series])
    return replace(regression, y=y), faults


def _gather(
    regression: Regression, lags: int, *, drop_missing: bool, log: bool
) -> tuple[list[Sample], dict[int, str]]:
    regression, faults = _in_logs(regression) if log else (regression, {})
    groups: dict[object, list[int]] = defaultdict(list)
    alone = np.isinf(regression.y).sum(axis=0) + lags
    for series, pattern in enumerate(np.packbits(np.isnan(regression.y.T), axis=1)):
        if series not in faults:
            groups[series if alone[series] else pattern.tobytes()].append(series)
    samples = []
    waiting = list(groups.values())
    for members in waiting:
        try:
            sample = _sample(regression, np.array(members), lags, drop_missing=drop_missing)
        except InputError as error:
            # The message may name the first series, so each of the others gets its own.
            faults[members[0]] = str(error)
            waiting += [[series] for series in members[1:]]
            continue
        for place in np.flatnonzero(sample.scales == 0):
            series, y = int(sample.series[place]), sample.y[:, place]
            fault = "constant" if (y == y[0]).all() else "fitted perfectly by its regressors"
            faults[series] = (
                f"{regression.y_names[series]!r} is {fault}, so there is nothing to test"
            )
        if sample.scales.any():
            usable = replace(part_of(sample, np.flatnonzero(sample.scales)), log=log)
            samples += _by_lags(regression, usable, lags)
    return samples, faults


def _merged(parts: Sequence[Regression]) -> Regression:
    made = {name: regressors for part in parts for name, regressors in part.made_from_y.items()}
    y, names = np.hstack([part.y for part in parts]), [n for part in parts for n in part.y_names]
    return replace(parts[0], y=y, y_names=names, made_from_y=made)


def read_samples(request: DataRequest) -> Samples:
    """Groups with the same times and regressors are put together, so as to share their paths."""
    regressions, names, faults = read_regressions(request), list[str](), {}
    alike: dict[object, list[tuple[int, Regression]]] = defaultdict(list)
    for part in regressions.parts:
        if isinstance(part, Regression):
            several = len(regressions.parts) > 1
            weights = None if part.weights is None else part.weights.tobytes()
            key = several and (part.x.tobytes(), weights, *part.x_names, *part.index.astype(str))
            alike[key].append((len(names), part))
            names += part.y_names
        else:
            faults[len(names)] = part[1]
            names.append(part[0])
    usable, notices = [], list[str]()
    for members in alike.values():
        numbers = np.concatenate([first + np.arange(part.y.shape[1]) for first, part in members])
        regression = _merged([part for _, part in members]) if len(members) > 1 else members[0][1]
        with notices_to(notices.append):
            samples, group_faults = _gather(
                regression, request.lags, drop_missing=request.drop_missing, log=request.log
            )
        usable += [replace(sample, series=numbers[sample.series]) for sample in samples]
        faults |= {int(numbers[series]): why for series, why in group_faults.items()}
    pass_on(notices)
    request.found["time"] = regressions.implied_time
    ahead = next(
        (part.looks_ahead for part in regressions.parts if isinstance(part, Regression)), None
    )
    return Samples(
        names=names,
        usable=usable,
        faults=faults,
        clock=regressions.clock,
        cov_type=regressions.cov_type,
        looks_ahead=ahead,
    )
