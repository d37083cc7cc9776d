"""These are the records of the three tests. Their field names are the JSON's."""

from dataclasses import dataclass, field

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._results.inheriting import with_inherited_attributes
from gpu_cusum._results.records import Label, Labels, ShownAlone

NULL_SHARES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True, eq=False, kw_only=True)
class RootSeries(ShownAlone):
    """The test of one series.

    Attributes
    ----------
    name : str
        The name of the series.
    status : str
        "ok", or "untested" with the cause as `verdict`.
    verdict : str
        What was rejected, and what that does not show.
    nobs : int or None
        The number of rows that were used.
    statistic : float or None
        The test's statistic.
    pvalue, pvalue_se : float or None
        Its simulated p-value, and the Monte-Carlo standard error of that.
    reject : bool or None
        Whether the null hypothesis of a unit root is rejected.
    critical_value : float or None
        The simulated critical value, for this sample.
    conventional_value : float or None
        The textbook's critical value, where one is published.
    lags : int or None
        The lagged changes in the regression, as given or as chosen.
    qvalue : float or None
        Among several series, the p-value after Benjamini and Hochberg's adjustment.
    warnings : tuple of str
        Doubts about the finding, each with its remedy.
    null_quantiles : ndarray or None
        The quantiles of the simulated statistics at 0.0025, 0.0075 and so on.
    time_type : str or None
        The kind of the labels, by which `load` restores them.
    time, y : ndarray or None
        The label and the value of each row.
    """

    name: str
    status: str
    verdict: str
    nobs: int | None = None
    statistic: float | None = None
    pvalue: float | None = None
    pvalue_se: float | None = None
    reject: bool | None = None
    critical_value: float | None = None
    conventional_value: float | None = None
    lags: int | None = None
    qvalue: float | None = None
    warnings: tuple[str, ...] = ()
    null_quantiles: Floats | None = field(default=None, repr=False)
    time_type: str | None = field(default=None, repr=False)
    time: Labels | None = field(default=None, repr=False)
    y: Floats | None = field(default=None, repr=False)


@with_inherited_attributes
@dataclass(frozen=True, eq=False, kw_only=True)
class UnitRootSeries(RootSeries):
    """The test of one series for a unit root.

    Attributes
    ----------
    last_before : label or None
        With a shift, the last observation before the date that is least like a unit root.
    row : int or None
        The row of that observation, counted from 1 among the rows that were used.
    """

    last_before: Label = None
    row: int | None = None


@with_inherited_attributes
@dataclass(frozen=True, eq=False, kw_only=True)
class CointegrationSeries(UnitRootSeries):
    """The test of one series for cointegration with its regressors.

    Attributes
    ----------
    regressors : tuple of str
        The terms of the long-run regression.
    coefficients : ndarray or None
        Their least-squares estimates. The usual standard errors would not be valid.
    residuals : ndarray or None
        The departures from that relation.
    """

    regressors: tuple[str, ...] = ()
    coefficients: Floats | None = field(default=None, repr=False)
    residuals: Floats | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class Episode:
    """A spell in which the backward SADF sequence is above the critical value.

    Attributes
    ----------
    first, peak, last : label
        Where the sequence first passes the critical value, is highest, and is last above it.
    first_row, peak_row, last_row : int
        The rows of those, counted from 1 among the rows that were used.
    statistic : float
        The sequence at its peak.
    rises : bool
        Whether the series was rising. A fall that gathers pace is explosive too.
    """

    first: Label
    peak: Label
    last: Label
    first_row: int
    peak_row: int
    last_row: int
    statistic: float
    rises: bool


@with_inherited_attributes
@dataclass(frozen=True, eq=False, kw_only=True)
class BubbleSeries(RootSeries):
    """The search of one series for bubbles. Its statistic is GSADF.

    Attributes
    ----------
    sadf, sadf_pvalue : float or None
        The SADF statistic, whose windows all start at the first row, and its p-value.
    window : int or None
        The rows of the regression in the shortest window.
    episodes : tuple of Episode
        The explosive episodes in time order.
    sequence : ndarray or None
        The backward SADF statistic at each row, which is NaN before the first window ends.
    """

    sadf: float | None = None
    sadf_pvalue: float | None = None
    window: int | None = None
    episodes: tuple[Episode, ...] = ()
    sequence: Floats | None = field(default=None, repr=False)
