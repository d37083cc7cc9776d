"""This is the search for one replication's band. kernels/tanizaki.h mirrors it.

It moves the number of values outside each interval by update (8) of Tanizaki (1995), until the
number of paths that cross is enclosed.
"""

from dataclasses import dataclass

# A search with this target tries its first count, which lands on side 1, and no other.
NO_TARGET = -1


@dataclass(frozen=True)
class Search:
    """Find the count of values outside at each step at which `target` whole paths cross."""

    track: int
    level: int
    start: int
    target: int

    @property
    def tolerance(self) -> int:
        return max(1, self.start >> 9)


class Bracket:
    """Applies Tanizaki's update (8) until two neighbouring counts enclose the target.

    Side 0 has too few crossings or just enough, and side 1 too many. A count of -1 or `paths`
    means that side has not been seen.
    """

    def __init__(self, search: Search, paths: int) -> None:
        self._search, self._paths = search, paths
        self.counts, self.crossings = [-1, paths], [0, 0]
        self.trial = search.start
        self.done = False

    def record(self, crossings: int) -> int:
        """Take the crossings at `trial`, move on, and return the side on which they fell."""
        count, target, tolerance = self.trial, self._search.target, self._search.tolerance
        side = int(crossings > target)
        self.counts[side], self.crossings[side] = count, crossings
        low, high = self.counts
        close = high - low <= (1 if low < 0 or high == self._paths else tolerance)
        self.done = close or target == NO_TARGET
        if not self.done:
            move = (count * target + crossings // 2) // crossings if crossings else 2 * count + 1
            move = min(move, count - tolerance) if side else max(move, count + tolerance)
            self.trial = min(max(move, low + 1), high - 1)
        return side
