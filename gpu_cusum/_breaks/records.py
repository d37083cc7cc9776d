"""The records of `breaks`. Their field names are the JSON's, and rows count from 1."""

import math
from dataclasses import dataclass, field

from gpu_cusum._arrays import Floats
from gpu_cusum._report.records import Label, ReadOnlyArrays
from gpu_cusum._report.series import SeriesModel, SeriesRecord

# Where the count adapts to the data, it stops here. A series with more breaks is no regression.
MAX_COUNTED_BREAKS = 100


def brief_rows(rows: int) -> float:
    """A regime of up to this many rows is brief: 1% of a long series, and more of a short one."""
    return max(rows / 100, 1.6 * math.cbrt(rows))


@dataclass(frozen=True, kw_only=True)
class ConventionalInterval:
    """Bai's (1997) interval for a date, as R's strucchange gives it.

    Attributes
    ----------
    lower_row, upper_row : int or None
        Its ends, which may lie outside the sample. They are None where it does not exist.
    """

    lower_row: int | None
    upper_row: int | None


@dataclass(frozen=True, kw_only=True)
class Break:
    """One break.

    Attributes
    ----------
    last_before : label
        The last observation before the break.
    row : int
        The row of that observation, counted from 1 among the rows that were used. Lags, `start`
        and missing values leave rows out, so join to your data by `last_before`.
    lower, upper : label
        The ends of the likelihood-ratio interval for `last_before`.
    lower_row, upper_row : int
        The rows of those ends.
    pvalue : float or None
        The p-value of the test that added this break, if breaks were counted by test.
    conventional : ConventionalInterval
        Bai's interval.
    kind : str or None
        "lasting"; "episode", if the series soon returns; or "minor", if the change is small beside
        the noise.
    position : float or None
        For a kink, the place of the bend in rows, which may lie between two of them.
    """

    last_before: Label
    row: int
    lower: Label
    upper: Label
    lower_row: int
    upper_row: int
    pvalue: float | None
    conventional: ConventionalInterval
    kind: str | None = None
    position: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Regime(ReadOnlyArrays):
    """The fit between two breaks.

    Attributes
    ----------
    first, last : label
        The first and last observations.
    nobs : int
        The number of observations.
    coefficients, standard_errors : ndarray
        One for each of the series' `regressors`. A coefficient that the regime cannot tell is NaN.
    sigma : float
        The standard deviation of the errors.
    """

    first: Label
    last: Label
    nobs: int
    coefficients: Floats
    standard_errors: Floats
    sigma: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Change(ReadOnlyArrays):
    """The size of one break: the regime after it less the one before.

    The standard errors are conditional on the dates.

    Attributes
    ----------
    last_before : label
        The last observation before the break.
    coefficients, standard_errors : ndarray
        One for each of the series' `regressors`. A fixed coefficient changes by exactly 0. Among
        breaks in the variance they are NaN.
    sigma, sigma_se : float
        The change in the standard deviation of the errors, and its standard error.
    terms : tuple of str or None
        At a known date or a kink, what each coefficient stands for. Beside a trend, the intercept's
        place holds the "level": the gap between the two lines in the first row after the date.
    lower, upper, pvalues : ndarray or None
        At a known date, the ends of each change's interval, and its p-value. A weighted, Poisson or
        logit model has the intervals at any date.
    pvalue : float or None
        At a known date, the p-value of nothing having changed there.
    effect, effect_se : float or None
        At a known date, the mean gap between the fit and the counterfactual over the regime after
        it, and its standard error. In a Poisson or a logit model it is that of the link.
    ratios : ndarray or None
        In a Poisson or a logit model, each change as a rate ratio or an odds ratio.
    """

    last_before: Label
    coefficients: Floats
    standard_errors: Floats
    sigma: float
    sigma_se: float
    terms: tuple[str, ...] | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    pvalues: Floats | None = None
    ratios: Floats | None = None
    effect: float | None = None
    effect_se: float | None = None
    pvalue: float | None = None


@dataclass(frozen=True, kw_only=True)
class Partition:
    """The least-squares dates for one number of breaks.

    Attributes
    ----------
    count : int
        The number of breaks.
    rows : tuple of int
        The row before each break, counted from 1.
    rss : float or None
        The residual sum of squares, or the deviance of a Poisson or a logit model.
    bic, lwz : float
        Schwarz's criterion, and that of Liu, Wu and Zidek.
    """

    count: int
    rows: tuple[int, ...]
    rss: float | None
    bic: float
    lwz: float


@dataclass(frozen=True, eq=False, kw_only=True)
class JudgedSeries(SeriesRecord):
    """What `test` and `breaks` both say of a series.

    Attributes
    ----------
    regressors : tuple of str
        The names of the regressors.
    outliers : tuple of labels
        The rows that the robust checks set aside.
    wanders : bool or None
        Whether the series does not return to its model, and a random walk could explain that. It
        is None if no robust check was made.
    possible_breaks : tuple of labels
        Where the data cannot decide, the last observations before it changes most.
    qvalue : float or None
        Among several series, the robust p-value after Benjamini and Hochberg's adjustment.
    model : SeriesModel or None
        The trend and the season that were added to the regressors.
    fitted : ndarray or None
        The regression's fit in each regime.
    """

    regressors: tuple[str, ...] = ()
    outliers: tuple[Label, ...] | None = ()
    wanders: bool | None = None
    possible_breaks: tuple[Label, ...] | None = ()
    qvalue: float | None = None
    model: SeriesModel | None = None
    fitted: Floats | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class BreakSeries(JudgedSeries):
    """The breaks of one series.

    Attributes
    ----------
    min_segment : int or None
        The fewest rows that a regime was allowed.
    reject : bool or None
        Whether the verdict names a break, or at known dates a significant change.
    pvalue, next_pvalue : float or None
        The p-value of there being any break, and that of one more than were found. The second
        can be small where that break improves the fit too little to be counted.
    breaks : tuple of Break
        The breaks in time order.
    changes : tuple of Change
        The size of each.
    regimes : tuple of Regime
        The fit between them.
    partitions : tuple of Partition
        The best dates for each number of breaks, from 0.
    counterfactual : ndarray or None
        After each known date, what the regime before it would have given.
    """

    min_segment: int | None = None
    pvalue: float | None = None
    reject: bool | None = None
    next_pvalue: float | None = None
    breaks: tuple[Break, ...] = ()
    changes: tuple[Change, ...] | None = field(default=(), repr=False)
    regimes: tuple[Regime, ...] = field(default=(), repr=False)
    partitions: tuple[Partition, ...] = field(default=(), repr=False)
    counterfactual: Floats | None = field(default=None, repr=False)
