"""These are the records of `bounds`. Their field names are the JSON's, and rows count from 1."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._errors import InputError
from gpu_cusum._results.records import ReadOnlyArrays

# A step at which the band has no width holds a path that is fixed there, to within this.
_PINNED_SLACK = 1e-4


class _Bounds(ReadOnlyArrays):
    lower: Floats
    upper: Floats
    _times: Ints

    def first_crossing(self, path: ArrayLike) -> int | None:
        """Find where a path first leaves the band.

        Parameters
        ----------
        path : array_like
            The value of the process at each of the band's steps.

        Returns
        -------
        int or None
            The first t at which the path is outside the band, or None if it never is. A value on
            a bound is inside.
        """
        try:
            # NumPy may not read a CuPy array unless it is copied to the host.
            given = np.asarray(path.get() if hasattr(path, "__cuda_array_interface__") else path)  # type: ignore[union-attr]
            values = np.atleast_1d(np.squeeze(given.astype(float)))
        except (TypeError, ValueError):
            raise InputError("the path must be an array of numbers") from None
        if values.shape != self.lower.shape:
            raise InputError(
                f"the band has {len(self.lower):,} steps, but the path has the shape {given.shape}"
            )
        sizes = np.fmax(np.abs(self.lower), np.abs(self.upper))
        if (missing := np.isnan(values) & ~np.isnan(sizes)).any():
            raise InputError(f"the path is NaN at t = {self._times[missing.argmax()]}")
        # Rounding must not carry a share of squares past its bound of exactly 1.
        rounding = 4 * np.finfo(np.float32 if given.dtype == np.float32 else float).eps
        slack = np.where(self.lower == self.upper, _PINNED_SLACK, rounding * sizes)
        outside = (values < self.lower - slack) | (values > self.upper + slack)
        return int(self._times[outside.argmax()]) if outside.any() else None


@dataclass(frozen=True, eq=False, kw_only=True)
class ConventionalBand(_Bounds):
    """The textbook band at the same level, and its true size on the same fresh paths.

    Attributes
    ----------
    boundary : str
        The shape of the band.
    critical_value : float
        The textbook's multiple of that shape.
    size, size_se : float
        The share of fresh paths that leave the band, and its standard error.
    lower, upper : ndarray
        The bounds at each step.
    """

    boundary: str
    critical_value: float
    size: float
    size_se: float
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Band(_Bounds):
    """One process's band at one level.

    Attributes
    ----------
    process, boundary, method : str
        The names of the process, of the band's shape, and of the way in which it was found.
    alpha : float
        The level that was asked for.
    pointwise_alpha : float or None
        For a pointwise band, the chance of being outside it at any one step.
    critical_value, critical_value_se : float or None
        For a band that is a multiple of a known shape, that multiple and its standard error.
    size, size_se : float
        A check of the band: the share of some fresh paths that leave it, and that share's standard
        error. The band's own size is far closer to alpha, since many more paths made it. Under the
        exact method they are the computed size, and a bound on its numerical error.
    t : ndarray
        The steps, counted from 1.
    lower, upper : ndarray
        The bounds at each step. NaN marks a step at which the path has no bound on that side.
    lower_se, upper_se : ndarray
        The Monte-Carlo standard errors of the bounds or, under the exact method, their numerical
        errors.
    lower_sd, upper_sd : ndarray or None
        Under Tanizaki's method, the standard deviations of the bounds across replications.
    trace : ndarray or None
        Under Tanizaki's method, a row for each of the paper's iterations: the pointwise level, and
        the share of paths that cross.
    conventional : ConventionalBand or None
        The textbook band, unless this band is the textbook's itself, or is of your own process.
    """

    process: str
    boundary: str
    method: str
    alpha: float
    pointwise_alpha: float | None
    critical_value: float | None
    critical_value_se: float | None
    size: float
    size_se: float
    t: Ints = field(repr=False)
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)
    lower_se: Floats = field(repr=False)
    upper_se: Floats = field(repr=False)
    lower_sd: Floats | None = field(repr=False)
    upper_sd: Floats | None = field(repr=False)
    trace: Floats | None = field(repr=False)
    conventional: ConventionalBand | None = field(repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        for band in filter(None, (self, self.conventional)):
            object.__setattr__(band, "_times", self.t)
