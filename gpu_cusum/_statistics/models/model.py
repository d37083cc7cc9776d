"""A `Model` says where residuals come from.

It has a distribution of errors and perhaps a design. A fit to data may add autocorrelation, lags of
y, a search for breaks, or a history to monitor from.
"""

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics.breaks.greedy_search import GreedySearch
from gpu_cusum._statistics.models.design import Design
from gpu_cusum._statistics.models.distributions import ErrorDistribution
from gpu_cusum._statistics.models.lags import Lags
from gpu_cusum._statistics.monitoring.spec import MonitoringSpec


@dataclass(frozen=True, eq=False)
class Model:
    """With no design, the errors are the recursive residuals themselves.

    A model may stand for several series, each with its own table, autoregression and given breaks.
    """

    observations: int
    design: Design | None
    distribution: ErrorDistribution
    # Under a break, the error at t is shift[t] + scale[t] * draw.
    shift_and_scale: tuple[Floats, Floats] | None = None
    # [order, series]: the reflection coefficients that make the errors autocorrelated.
    ar_reflections: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    lags: Lags | None = None
    greedy_search: GreedySearch | None = None
    # Whether processes see residuals that the search's autoregression has whitened.
    whitens: bool = False
    monitoring: MonitoringSpec | None = None

    @property
    def regressors(self) -> int:
        return self.design.regressors if self.design else 0

    @property
    def length(self) -> int:
        return self.observations - self.regressors

    @property
    def height(self) -> int:
        """A kernel's column of scratch is this high, since it is drawn four steps at a time."""
        return -(-self.observations // 4) * 4

    @property
    def is_spherical(self) -> bool:
        """Whether the residuals point in a uniformly random direction."""
        return self.distribution.is_normal and not self.lags

    @property
    def regression(self) -> Design:
        assert self.design is not None
        return self.design

    @property
    def fixed(self) -> Design | None:
        """The regressors that every path shares."""
        return self.lags.fixed if self.lags else self.design

    def of_series(self, series: Ints) -> "Model":
        distribution, search = self.distribution, self.greedy_search
        if search and len(search.given):
            search = replace(search, given=search.given[:, series])
        if search and search.line_sizes is not None:
            search = replace(search, line_sizes=search.line_sizes[series])
        return replace(
            self,
            distribution=replace(distribution, table=distribution.table[series])
            if distribution.table.ndim == 2
            else distribution,
            ar_reflections=self.ar_reflections[:, series]
            if len(self.ar_reflections)
            else self.ar_reflections,
            greedy_search=search,
        )

    @property
    def fit_digest(self) -> str:
        """A checkpoint tells fitted models apart by this digest of what was fitted."""
        parts = [self.distribution.table, self.ar_reflections]
        if self.lags:
            parts += [self.lags.base, self.lags.coefficients]
        if search := self.greedy_search:
            limits = [
                search.lags,
                search.min_segment,
                search.usual_segment,
                search.max_breaks,
                search.order,
                search.max_line_breaks,
            ]
            parts += [search.basis_and_line, search.given, np.array(limits)]
            if search.line_sizes is not None:
                parts.append(search.line_sizes)
        return hashlib.sha256(b"".join(x.astype("<f4").tobytes() for x in parts)).hexdigest()[:16]
