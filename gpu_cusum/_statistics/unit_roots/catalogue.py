"""Each test is named here, and is given the random walks of its null hypothesis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.critical.statistic import BuiltIn
from gpu_cusum._statistics.unit_roots.adf import Lags, adf
from gpu_cusum._statistics.unit_roots.engle_granger import engle_granger
from gpu_cusum._statistics.unit_roots.gregory_hansen import gregory_hansen
from gpu_cusum._statistics.unit_roots.gsadf import backward_sadf
from gpu_cusum._statistics.unit_roots.sadf import sadf, shortest_window
from gpu_cusum._statistics.unit_roots.zivot_andrews import zivot_andrews
from gpu_cusum._tracing.loops import scan

TITLES = {
    "adf": "ADF",
    "zivot-andrews": "Zivot-Andrews",
    "engle-granger": "Engle-Granger",
    "gregory-hansen": "Gregory-Hansen",
    "sadf": "SADF",
    "gsadf": "GSADF",
}
OF_BUBBLES, OF_COINTEGRATION = ("sadf", "gsadf"), ("engle-granger", "gregory-hansen")
# A regression with fewer degrees of freedom says nothing of a unit root.
MIN_SPARE_ROWS = 5
# A kernel's code grows with the cube of these, and no table goes so far.
MAX_REGRESSORS = 8


@dataclass(frozen=True)
class RootTest(BuiltIn):
    """Called on errors, it gives the statistic of their independent random walks."""

    name: str
    terms: int = 1  # a constant, and then a trend
    shift: str = "level"
    lags: Lags = Lags(0)  # noqa: RUF009
    window: int | None = None
    # With no constant the statistic depends on the first value, in standard deviations of a change.
    start: float = 0

    @property
    def is_double(self) -> bool:  # type: ignore[override]
        return self.name not in OF_BUBBLES

    @property
    def sign(self) -> int:
        """That of the values at which it rejects."""
        return 1 if self.name in OF_BUBBLES else -1

    @property
    def has_shift(self) -> bool:
        return self.name in ("zivot-andrews", "gregory-hansen")

    def fewest_rows(self, regressors: int) -> int:
        """A shift needs two rows of the regression on each side, and one more for each slope."""
        rows = 2 * self.lags.most + 2 + self.terms + 2 * self.has_shift + MIN_SPARE_ROWS
        side = 2 + regressors * (self.shift == "slopes")
        return max(10, rows + regressors, self.has_shift * math.ceil(side * 100 / 15))

    def ratios(self, y: Any, x: Sequence[Any], xp: Any) -> Any:
        """[path, date]: the statistic is the most extreme of these."""
        terms, shift, lags = self.terms, self.shift, self.lags
        if self.name in OF_BUBBLES:
            function, window = backward_sadf if self.name == "gsadf" else sadf, self.window
            return function(y, xp, lags=lags.most, window=window or shortest_window(y.shape[1]))
        if self.name == "gregory-hansen":
            return gregory_hansen(y, xp, x=x, terms=terms, shift=shift, lags=lags)
        if self.name == "engle-granger":
            return engle_granger(y, xp, x=x, terms=terms, lags=lags)
        if self.name == "zivot-andrews":
            return zivot_andrews(y, xp, shift=shift, lags=lags)
        return adf(y, xp, terms=terms, lags=lags)

    def value(self, y: Any, x: Sequence[Any], xp: Any) -> Any:
        ratios = self.ratios(y, x, xp)
        return ratios.max(axis=1) if self.sign > 0 else ratios.min(axis=1)

    def __call__(self, errors: Any, xp: Any) -> Any:
        walks = xp.cumsum(errors, axis=1)
        y, *x = [walks] if errors.ndim == 2 else [walks[:, :, j] for j in range(errors.shape[2])]
        return self.value(y if self.terms else y - y[:, :1] + self.start, x, xp)


@dataclass(frozen=True)
class WildWalk(BuiltIn):
    """The statistic of a walk whose changes are an autoregression of innovations with random signs.

    The autoregression, any regressors and the path that they give y travel in the errors too, as
    `table` packs them, where their signs are ignored. So one kernel serves all series of a length.
    """

    test: RootTest
    rows: int
    order: int

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.test.name

    @property
    def is_double(self) -> bool:  # type: ignore[override]
        return self.test.is_double

    @staticmethod
    def table(start: float, innovations: Floats, weights: Floats, given: Floats) -> Floats:
        """`given` is [row, column]: nothing, or y's expected path and then the regressors.

        The last entry is what was added to make the others positive.
        """
        known = np.concatenate([weights, given.T.ravel(), [0]])
        return np.concatenate([[start], innovations, known + np.abs(known).max() + 1])

    def __call__(self, errors: Any, xp: Any) -> Any:
        known = xp.abs(errors[:, self.rows : -1]) - xp.abs(errors[:, -1:])

        def step(t: Any, state: tuple[Any, ...]) -> tuple[tuple[Any, ...], Any]:
            level, *past = state
            change = errors[:, t] + sum(known[:, lag] * own for lag, own in enumerate(past))
            return (level + change, change, *past)[: len(state)], level + change

        first = errors[:, 0]
        later = scan(step, (first, *[0 * first] * self.order), 1, self.rows)[1]
        y = xp.concatenate([first[:, None], later], axis=1)
        given = [
            known[:, at : at + self.rows] for at in range(self.order, known.shape[1], self.rows)
        ]
        return self.test.value(y + given[0] if given else y, given[1:], xp)
