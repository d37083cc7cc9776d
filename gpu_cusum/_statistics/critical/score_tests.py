"""Andrews's (1993) sup-LM test and Nyblom's (1989) test, on the scores of any of our models.

The scores are the weighted regressors times Pearson's residuals, and their covariance is their
outer product, as in R's strucchange.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.critical.moments import eliminations, gram_of
from gpu_cusum._statistics.critical.statistic import BuiltIn
from gpu_cusum._statistics.models.autoregression import traced_autoregression

SCORE_TESTS = ("sup-lm", "nyblom-hansen")


@dataclass(frozen=True, eq=False)
class ScoreTest(BuiltIn):
    """A path's errors are freed of the regressors, as one step of fitting the model would do."""

    name: str
    basis: Floats  # of the weighted regressors
    dates: range  # the rows that may come before a break
    persistence: Floats

    def path(self, residuals: Any, xp: Any) -> Any:
        """[path, step]. The statistic is its largest value."""
        scores = [residuals * xp.asarray(column) for column in self.basis.T]
        sums, gram = [xp.cumsum(score, axis=1) for score in scores], gram_of(scores)
        squares: Any = 0
        for slopes, left in eliminations(gram, xp, [True] * len(scores)):
            first, *sums = sums
            squares = squares + first * first / xp.maximum(gram[0][0], 1e-12)
            sums = [own - slope * first for own, slope in zip(sums, slopes, strict=True)]
            gram = left
        if self.name != "sup-lm":
            return xp.mean(squares, axis=1, keepdims=True)
        shares = np.array(self.dates) / len(self.basis)
        return squares[:, self.dates.start - 1 : self.dates.stop - 1] / xp.asarray(
            shares * (1 - shares)
        )

    def __call__(self, errors: Any, xp: Any) -> Any:
        errors, basis = traced_autoregression(errors, self.persistence), xp.asarray(self.basis)
        return self.path(errors - (errors @ basis) @ basis.T, xp).max(axis=1)
