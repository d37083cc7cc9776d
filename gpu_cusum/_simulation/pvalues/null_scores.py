"""Monte-Carlo p-values come from the scores of simulated paths.

Several tests are combined by their smallest p-value, which is itself ranked among the paths'
smallest, as in Westfall and Young (1993). That holds the family-wise error.
"""

import numpy as np

from gpu_cusum._arrays import Floats, Ints

# Values of resampled paths that are this close, as a share of their size, count as equal.
TIE = 2e-5


class NullScores:
    """The [track, path] scores of paths with no break."""

    def __init__(self, scores: Floats, *, tied: bool = False) -> None:
        self.paths, self._tied = scores.shape[1], tied
        # Scores are not negative, so their bits sort as they do, and can carry the path along.
        keys = scores.view(np.uint32).astype(np.uint64) << 32 | np.arange(self.paths, dtype="u8")
        keys.sort()
        self._order = keys.astype(np.uint32)
        self._sorted = (keys >> 32).astype(np.uint32).view(np.float32).astype(float)

    def at_least(self, track: int, observed: Floats) -> Ints:
        """How many simulated scores are at least each observed one."""
        return np.asarray(self.paths - np.searchsorted(self._sorted[track], observed))

    def max_count(self, alpha: float) -> int:
        """The largest count whose p-value, (1 + count) / (paths + 1), is at most alpha."""
        count = int(alpha * (self.paths + 1))
        return next(c for c in (count, count - 1, count - 2) if (1 + c) / (self.paths + 1) <= alpha)

    def critical_score(self, track: int, alpha: float) -> float:
        """A score is past this exactly when its p-value is at most alpha."""
        return float(self._sorted[track, -1 - self.max_count(alpha)])

    def shared_critical_scores(self, alpha: float) -> Floats:
        """[track]: of the same rank, and the lowest that leave the tracks together at the level."""
        best = np.full(self.paths, self.paths)
        for order in self._order:
            best[order] = np.minimum(best[order], np.arange(self.paths)[::-1])
        return np.asarray(self._sorted[:, -1 - np.sort(best)[self.max_count(alpha)]])

    def beside_copies(self, alpha: float, copies: int) -> Floats:
        """Here the last track stands for independent copies that share its level."""
        best = np.full(self.paths, self.paths)
        for order in self._order[:-1]:
            best[order] = np.minimum(best[order], np.arange(self.paths)[::-1])
        ranks = np.arange(self.max_count(alpha) + 1)
        passed = np.searchsorted(np.sort(best), ranks, "right") / (self.paths + 1)
        together = 1 - (1 - passed) * (1 - (ranks + 1) / (self.paths + 1))
        rank = max(0, int(np.searchsorted(together, alpha * (1 + 1e-12), "right")) - 1)
        each = max(0, (rank + 1) // copies - 1)
        return np.append(self._sorted[:-1, -1 - rank], self._sorted[-1, -1 - each])

    def overall(self, counts: Ints) -> Ints:
        """Counts the paths whose smallest p-value is at least as small, for [track, series] counts.

        The observed path is ranked among the simulated ones, as one of them would be, which keeps
        the test exact. So a path level with its best rank counts only in a track where the
        observed path does not push it down.
        """
        fewest = counts.min(axis=0)
        # Paths below this many from the top of every track are ahead of no series.
        top = min(self.paths, int(fewest.max()) + 2)
        best = np.full(self.paths, top, np.int32)
        for order, scores in zip(self._order[:, -top:], self._sorted[:, -top:], strict=True):
            new, places = np.append(True, scores[1:] != scores[:-1]), order.astype(np.intp)
            ranks = top - np.maximum.accumulate(np.arange(top, dtype=np.int32) * new)
            if self._tied:
                ranks = top - np.searchsorted(scores, scores * (1 - TIE))
            best[places] = np.minimum(best[places], ranks)
        ahead = np.cumsum(np.bincount(best, minlength=top + 1))
        rivals = self._order[:, np.maximum(self.paths - 1 - fewest, 0)].astype(np.int64)
        level = np.sort(
            np.where((counts > fewest) & (best[rivals] == fewest + 1), rivals, -1), axis=0
        )
        distinct = np.diff(level, axis=0, prepend=-1) > 0
        return np.asarray(ahead[fewest] + distinct.sum(axis=0))
