"""Where residuals come from: an error law, perhaps a design, and what a fit to data adds."""

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics.design import Design
from gpu_cusum._statistics.lags import Lags
from gpu_cusum._statistics.laws import Law
from gpu_cusum._statistics.splits import Splitting
from gpu_cusum._statistics.watch import Watch


@dataclass(frozen=True, eq=False)
class Model:
    """With no design, the errors are the recursive residuals themselves.

    A model may stand for several series, each with its own table, colour and given breaks.
    """

    observations: int
    design: Design | None
    law: Law
    # Under a break, the error at t is shift[t] + scale[t] * draw.
    shift_and_scale: tuple[Floats, Floats] | None = None
    # [order, series]: the reflection coefficients that make the errors autocorrelated.
    colour: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    lags: Lags | None = None
    splitting: Splitting | None = None
    # Whether processes see residuals that the search's autoregression has whitened.
    whitens: bool = False
    watch: Watch | None = None

    @property
    def regressors(self) -> int:
        return self.design.regressors if self.design else 0

    @property
    def length(self) -> int:
        return self.observations - self.regressors

    @property
    def height(self) -> int:
        """Of a column of a kernel's scratch, which is drawn four steps at a time."""
        return -(-self.observations // 4) * 4

    @property
    def is_spherical(self) -> bool:
        """Whether the residuals point in a uniformly random direction."""
        return self.law.is_normal and not self.lags

    @property
    def regression(self) -> Design:
        assert self.design is not None
        return self.design

    @property
    def fixed(self) -> Design | None:
        """The regressors that every path shares."""
        return self.lags.fixed if self.lags else self.design

    def of_series(self, series: Ints) -> "Model":
        law, rules = self.law, self.splitting
        if rules and len(rules.given):
            rules = replace(rules, given=rules.given[:, series])
        return replace(
            self,
            law=replace(law, table=law.table[series]) if law.table.ndim == 2 else law,
            colour=self.colour[:, series] if len(self.colour) else self.colour,
            splitting=rules,
        )

    @property
    def fit_digest(self) -> str:
        """Of what was fitted to data, by which a checkpoint tells such models apart."""
        parts = [self.law.table, self.colour]
        if self.lags:
            parts += [self.lags.base, self.lags.coefficients]
        if rules := self.splitting:
            limits = [rules.lags, rules.shortest, rules.usual, rules.most, rules.order]
            parts += [rules.basis, rules.given, np.array(limits)]
        return hashlib.sha256(b"".join(x.astype("<f4").tobytes() for x in parts)).hexdigest()[:16]
