"""Sorts series into groups that share a design, and sets aside those that cannot be tested."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._errors import InputError, warn
from gpu_cusum._inputs.designs import make_design
from gpu_cusum._inputs.regression import Regression
from gpu_cusum._statistics.design import Design, spans_constant

# Residuals below this share of y are its rounding error.
_PERFECT_FIT = 2e-14
_LAGS_LOOKED_FOR = 12


@dataclass(frozen=True, eq=False)
class Sample:
    """Series with the same rows and regressors. Arrays are [observation, series]."""

    series: Ints
    rows: Ints
    design: Design
    y: Floats
    residuals: Floats  # of OLS, scaled to a mean square of 1
    scales: Floats  # [series]
    dynamic: np.typing.NDArray[np.bool_]  # [series]: whether a regressor is a lag of it


def _lagged(values: Floats, lags: int) -> Floats:
    columns = np.full((len(values), lags), np.nan)
    for lag in range(1, lags + 1):
        columns[lag:, lag - 1] = values[:-lag]
    return columns


def _usable_rows(
    regression: Regression, columns: Floats, names: list[str], *, drop_missing: bool
) -> tuple[Ints, str | None]:
    """The rows in which y and X are whole, and a notice if those are not all."""
    missing = np.isnan(columns)
    rows = np.flatnonzero(~missing.any(axis=1))
    if not len(rows):
        raise InputError(f"no row is complete: {names[missing.sum(axis=0).argmax()]!r} is missing")
    inside = rows[-1] - rows[0] + 1 - len(rows)
    if inside and not drop_missing:
        row, column = np.argwhere(missing[rows[0] :])[0] + [rows[0], 0]
        raise InputError(
            f"{names[column]!r} is missing at {regression.place(row)}, a gap inside the sample: "
            "fill it, or drop such rows with --drop-missing (drop_missing=True)"
        )
    counts = {"at the start": rows[0], "inside": inside, "at the end": len(columns) - 1 - rows[-1]}
    dropped = ", ".join(f"{count:,} {where}" for where, count in counts.items() if count)
    return rows, f"rows with missing values were left out: {dropped}" if dropped else None


def _refuse_infinities(regression: Regression, columns: Floats, names: list[str]) -> None:
    if np.isinf(columns).any():
        row, column = np.argwhere(np.isinf(columns))[0]
        raise InputError(f"{names[column]!r} is infinite at {regression.place(row)}")


def _is_dynamic(y: Floats, matrix: Floats) -> np.typing.NDArray[np.bool_]:
    found = np.zeros(y.shape[1], bool)
    for lag in range(1, min(_LAGS_LOOKED_FOR, len(y) - 4) + 1):
        for series, column in np.argwhere(y[-1 - lag, :, None] == matrix[-1]):
            # Most rows, since rows that were dropped break the pattern.
            same = y[:-lag, series] == matrix[lag:, column]
            found[series] |= same.mean() > 0.7 and len(np.unique(y[:-lag, series][same])) > 2
    return found


def _fit(series: Ints, rows: Ints, design: Design, y: Floats, *, lags: int) -> Sample:
    powers = np.frexp(np.abs(y).max(axis=0))[1]
    scaled = np.ldexp(y, -powers)
    # Neither changes the residuals, and both keep digits that a large level would cost.
    centred = scaled - scaled[0] if spans_constant(design.matrix) else scaled
    residuals = design.ols_residuals(design.ols_residuals(centred))
    size = np.sqrt((residuals**2).mean(axis=0))
    size[size < _PERFECT_FIT] = 0
    dynamic = _is_dynamic(y, design.matrix) | bool(lags)
    residuals = residuals / np.where(size, size, 1)
    return Sample(
        series=series,
        rows=rows,
        design=design,
        y=y,
        residuals=residuals,
        scales=np.ldexp(size, powers),
        dynamic=dynamic,
    )


def part_of(sample: Sample, kept: Ints) -> Sample:
    y, residuals = sample.y[:, kept], sample.residuals[:, kept]
    scales, dynamic = sample.scales[kept], sample.dynamic[kept]
    return Sample(
        series=sample.series[kept],
        rows=sample.rows,
        design=sample.design,
        y=y,
        residuals=residuals,
        scales=scales,
        dynamic=dynamic,
    )


def _sample(regression: Regression, series: Ints, lags: int, *, drop_missing: bool) -> Sample:
    """The series all lack the same rows, and there is only one if it has lags."""
    name, y = regression.y_names[series[0]], regression.y[:, series]
    columns, names = np.column_stack([y[:, 0], regression.x]), [name, *regression.x_names]
    _refuse_infinities(regression, columns, names)
    rows, notice = _usable_rows(regression, columns, names, drop_missing=drop_missing)
    if lags >= len(rows):
        raise InputError(f"too few observations: {len(rows)} rows cannot give {lags} lags")
    own_lags = _lagged(y[:, 0], lags)
    rows = rows[~np.isnan(own_lags[rows]).any(axis=1)]
    if lags and len(rows) and (y[rows] == y[rows[0]]).all():
        raise InputError(f"{name!r} is constant, so there is nothing to test")
    names = regression.x_names + [f"{name}(t-{lag + 1})" for lag in range(lags)]
    matrix = np.column_stack([regression.x, own_lags])[rows]
    design = make_design(matrix, names, intercept=regression.intercept)
    if notice:
        others = f" and {len(series) - 1:,} more" if len(series) > 1 else ""
        warn(f"{name}{others}: {notice}" if len(regression.y_names) > 1 else notice)
    return _fit(series, rows, design, y[rows], lags=lags)


def _warn_of_skipped_times(regression: Regression) -> None:
    labels = regression.labels
    if labels is not None and (labels.dtype.kind == "i" or hasattr(labels, "asfreq")):
        steps = np.diff(getattr(labels, "asi8", labels))
        if len(steps) and (steps > steps.min()).any():
            place = regression.place(int((steps > steps.min()).argmax()))
            warn(
                f"the times skip after {place}, so a lag there reaches further back than it should"
            )


def gather_samples(
    regression: Regression, lags: int, *, drop_missing: bool
) -> tuple[list[Sample], dict[int, str]]:
    """The samples, and why each series that is in none cannot be tested."""
    if lags:
        _warn_of_skipped_times(regression)
    groups: dict[object, list[int]] = defaultdict(list)
    alone = np.isinf(regression.y).sum(axis=0) + lags
    for series, pattern in enumerate(np.packbits(np.isnan(regression.y.T), axis=1)):
        groups[series if alone[series] else pattern.tobytes()].append(series)
    samples, faults = [], {}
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
            samples.append(part_of(sample, np.flatnonzero(sample.scales)))
    return samples, faults
