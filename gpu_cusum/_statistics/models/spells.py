"""A series that mostly keeps its last value comes in spells, which can pass for regimes.

Its innovations are small but for a switch now and then, so a normal likelihood gains without bound
from a break at each switch. The likelihood of a Markov chain expects such switches.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.models.design import conditioned
from gpu_cusum._statistics.models.families import Glm, regime_columns

# A chain that switches often has many spells of up to this many rows.
_BRIEF = 6
# The likelihood ratio of one coefficient passes this in one sample of a hundred.
_PLAIN_PERSISTENCE = 6.63
# The odds of the last date to those of the first, under the usual trimming of 15%.
_SPAN_OF_DATES = (0.85 / 0.15) ** 2


def sup_ratio_tail(ratio: float, columns: int) -> float:
    """Approximates the asymptotic upper tail of the largest likelihood ratio of one break."""
    # Below this the approximation turns back, and the tail is far from small.
    ratio = max(ratio, columns + 1)
    density = np.exp(columns / 2 * np.log(ratio / 2) - ratio / 2 - special.gammaln(columns / 2))
    return min(1, float(density * ((1 - columns / ratio) * np.log(_SPAN_OF_DATES) + 4 / ratio)))


@dataclass(frozen=True, eq=False)
class Chain:
    """This is a logit of the state on the regressors and on the state before."""

    state: Floats  # 0 or 1
    moving: Floats
    held: Floats

    @property
    def has_brief_spells(self) -> bool:
        """Long spells with only lone departures from them are regimes, and are not a chain's."""
        state = self.state
        smooth = state[:-2] + state[1:-1] + state[2:] > 1
        return bool((np.diff(np.flatnonzero(np.diff(smooth))) <= _BRIEF).any())

    def _deviance(self, ends: list[int], dates: Sequence[int], *, persists: bool = True) -> float:
        """A break that is placed at a switch would get it for nothing, so `dates` are left out."""
        used = np.ones((1, len(self.state)))
        used[0, [0, *dates]] = 0
        before = [np.roll(self.state, 1)] * persists
        matrix = np.column_stack(
            [regime_columns(conditioned(self.moving), ends), self.held, *before]
        )
        logit = Glm("binomial", self.state, np.ones(len(self.state)))
        return float(logit.fitted(matrix, used=used).deviance[0])

    def pvalue(self, given: list[int], further: Sequence[list[int]], price: float) -> float:
        """Of the best of the `further` partitions, in which each later break pays the `price`."""
        ratios = (
            self._deviance(given, given + ends) - self._deviance(ends, given + ends) - later * price
            for later, ends in enumerate(further)
        )
        return sup_ratio_tail(max(ratios, default=0), self.moving.shape[1])

    def persists(self, ends: list[int]) -> bool:
        """Says whether the state depends on the one before, even beside these breaks."""
        saving = self._deviance(ends, ends, persists=False) - self._deviance(ends, ends)
        return saving > _PLAIN_PERSISTENCE
