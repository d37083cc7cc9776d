"""The CUSUM of squares of recursive residuals, of Brown, Durbin and Evans (1975).

Under normal errors each step has a Beta distribution, which gives the pointwise bands. The
textbook's lines are Durbin's (1969).
"""

from functools import cache, lru_cache, partial

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import special

from gpu_cusum._arrays import Floats, Ints, running_sum
from gpu_cusum._models.asymptotics import Tail, critical_value, find_roots
from gpu_cusum._models.boundaries import deviate_of, knot_deviates, level_of
from gpu_cusum._models.intervals import Rule
from gpu_cusum._models.model import Model, Residuals
from gpu_cusum._models.processes import ProcessCode
from gpu_cusum._models.processes.base import RecursiveProcess

# The chance that the CUSUM of squares of normal errors leaves a band, with no simulation. N S_t / 2
# is a sum of Gamma(1/2) steps, given that it ends at N / 2. The density of the sums that have
# stayed inside is carried from step to step by convolution, and cut at the band. Each cut leaves a
# square-root singularity to its right, so the axis is divided into cells at all the bounds. Within
# a cell the density is then smooth in the root of the distance from the cell's left end, and is
# held at Gauss-Legendre nodes in that root. This is product integration, and its error falls
# geometrically with the nodes. The cells are taken from left to right, each for all steps at once.
# Over a long step the kernel is a short sum of exponentials, so all the cells that lie far behind
# are carried as one number for each of those.

# The mean of a step, over which the density changes little.
_WIDEST = 0.5
# A singularity slows the convergence in a cell that is much wider than its distance from it.
_GROWTH = 12
# Singularities closer together than this share of a cell act as one.
_COINCIDENT = 1e-4
# Within this many of a cell's widths, the kernel's own singularity needs a rule of its own.
_NEAR = 2
# The trapezoid rule turns 1 / root(x) into a sum of exp(-s^2 x). From a distance of _FAR on, these
# values of s give the kernel exp(-x) / root(x) to 1e-13.
_FAR, _SPACING, _TERMS = 1.0, 0.2, 28
# Two to this power steps never fit in one cell, to double precision.
_DOUBLINGS = 5
_gauss_legendre = cache(legendre.leggauss)


def _cell_edges(bounds: Floats) -> Floats:
    edges, width = [0.0], np.inf
    for end in np.unique(bounds[bounds > 0]).tolist():
        while (gap := end - edges[-1]) > 0:
            allowed = min(_WIDEST, _GROWTH * max(width, _COINCIDENT * min(gap, _WIDEST)))
            # The density is infinite at zero, so a bound near there is never taken for it.
            allowed = min(allowed, _GROWTH / 2 * edges[-1] or np.inf)
            width = gap / np.ceil(gap / allowed)
            edges.append(end if width == gap else edges[-1] + width)
    return np.array(edges)


def _near_weights(distances: Floats, widths: Floats, roots: Floats) -> Floats:
    """[pair, target, node]: the density at targets that a unit of density at each node gives.

    `distances` is [pair, target], from the left end of the source cell. With the root of the
    source's place written as a sine, the kernel's singularity cancels.
    """
    nodes, weights = _gauss_legendre(len(roots) + 3)
    share = widths[:, None] / distances
    last = np.arcsin(np.sqrt(np.minimum(share, 1)))
    moments = np.zeros((len(roots), *distances.shape))
    for node, weight in zip(nodes, weights, strict=True):
        sines = np.sin(last * ((node + 1) / 2))
        places = 2 * sines / np.sqrt(share) - 1
        # Chebyshev's recurrence gives the kernel times each polynomial in turn.
        term = last * (weight / 2) * np.exp(distances * (sines**2 - 1))
        earlier, doubled = term * places, 2 * places
        for moment in moments:
            moment += term
            earlier, term = term, doubled * term - earlier
    to_series = np.linalg.inv(chebyshev.chebvander(2 * roots - 1, len(roots) - 1))
    by_node = np.moveaxis(moments, 0, -1) @ to_series
    return np.asarray(by_node * (2 * roots * np.sqrt(widths / np.pi)[:, None, None]))


def _close_weights(edges: Floats, roots: Floats, masses: Floats) -> tuple[Ints, Floats]:
    """The first cell that is within _FAR of each, and the [target, pair, node] weights from there
    to the cell itself. The end of the axis counts as one more cell.
    """
    widths, cells = np.append(np.diff(edges), 0), np.arange(len(edges))
    firsts = np.searchsorted(edges[1:], edges - _FAR)
    counts = np.minimum(cells + 1, len(edges) - 1) - firsts
    targets = np.repeat(cells, counts)
    sources = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts - firsts, counts)
    distances = (edges[targets] - edges[sources])[:, None] + widths[targets, None] * roots**2
    near = edges[targets] <= edges[sources + 1] + _NEAR * widths[sources]
    gaps = distances[~near, :, None] - (widths[sources[~near], None] * roots**2)[:, None]
    weights = np.empty((len(targets), len(roots), len(roots)))
    weights[~near] = masses[sources[~near], None] * np.exp(-gaps) / np.sqrt(gaps)
    weights[near] = _near_weights(distances[near], widths[sources[near]], roots)
    return firsts, np.ascontiguousarray(weights.transpose(1, 0, 2))


def crossing_chance(lower: Floats, upper: Floats, fineness: int) -> float:
    """P(S_t is outside [lower[t], upper[t]] for some t < N). A higher `fineness` adds nodes."""
    length, size = len(lower), 4 + 2 * fineness
    end = length / 2
    # The sums only rise, so each bound also holds for its neighbours on one side.
    lower = end * np.maximum.accumulate(np.clip(lower[:-1], 0, 1))
    upper = end * np.minimum.accumulate(np.clip(upper[-2::-1], 0, 1))[::-1]
    edges = _cell_edges(np.concatenate([lower, upper, [end]]))
    widths, cells = np.diff(edges), len(edges) - 1
    nodes, weights = _gauss_legendre(size)
    roots = (nodes + 1) / 2
    offsets = np.append(widths, 0)[:, None] * roots**2
    masses = widths[:, None] * roots * weights / np.sqrt(np.pi)
    closest, close = _close_weights(edges, roots, masses)
    ends = np.cumsum(np.minimum(np.arange(cells + 1) + 1, cells) - closest)
    within = [np.ascontiguousarray(close[:, ends[:-1] - 1].transpose(1, 0, 2))]
    while len(within) < _DOUBLINGS:
        within.append(within[-1] @ within[-1])
    # The steps, counted from 1, whose band holds each cell. The last step is at the end alone.
    firsts = [*(1 + np.searchsorted(upper, edges[1:])).tolist(), length]
    stops = [*(1 + np.searchsorted(lower, edges[:-1], side="right")).tolist(), length + 1]

    # A cell joins the far ones at the left edge of the first cell that it is far from.
    rates = 1 + (_SPACING * np.arange(_TERMS)) ** 2
    joins_at = edges[np.minimum(np.searchsorted(closest, np.arange(cells), "right"), cells)]
    behind = (joins_at - edges[:-1])[:, None] - offsets[:-1]
    joining = masses.ravel() * np.exp(-rates[:, None] * behind.ravel())
    terms = _SPACING / np.sqrt(np.pi) * np.where(rates > 1, 2, 1)
    reaching = terms * np.exp(-offsets[..., None] * rates)
    decays = np.exp(-np.append(0, widths)[:, None] * rates)[..., None]
    far, close = np.zeros((_TERMS, length)), close.reshape(size, -1)

    # The close cells' densities lie in a row, which is moved back to the start when it is full.
    held = np.zeros((4 * size * int((np.arange(cells + 1) - closest).max() + 1), length))
    origin = oldest = pair = 0
    for cell, (first, stop, start) in enumerate(zip(firsts, stops, closest.tolist(), strict=True)):
        steps = slice(first - 1, stop - 1)
        rows = slice((start - origin) * size, (cell - origin) * size)
        behind_now = far[:, first - 1 : stop]
        behind_now *= decays[cell]
        if start > oldest:
            leaving = held[(oldest - origin) * size : rows.start, first - 1 : stop]
            behind_now += joining[:, oldest * size : start * size] @ leaving
        kernel = close[:, pair * size : (pair + cell - start) * size]
        arriving = reaching[cell] @ far[:, steps] + kernel @ held[rows, steps]
        if cell == cells:
            break
        if first == 1 < stop:
            places = edges[cell] + offsets[cell]
            arriving[:, 0] = np.exp(-places) / np.sqrt(np.pi * places)
        # Add the sums that take further steps within this cell, by repeated squaring.
        for power in range(min(_DOUBLINGS, max(0, stop - first - 1).bit_length())):
            arriving[:, 2**power :] += within[power][cell] @ arriving[:, : -(2**power)]
        oldest, pair = start, pair + cell - start + 1
        if rows.stop + size > len(held):
            held[: rows.stop - rows.start], origin = held[rows], start
        own = held[(cell - origin) * size : (cell - origin + 1) * size]
        own[:] = 0
        own[:, first:stop] = arriving
    unbounded = np.exp((end - 1) * np.log(end) - end - special.gammaln(end))
    return float(1 - arriving[0, 0] / unbounded)


# Past this the band is under a tenth of the height of the figure.
_MAX_STEPS_ON_THE_DIAGONAL = 300


def _equal_density(a: Floats, b: Floats, drop: Floats) -> Floats:
    """The two points at which Beta(a + 1, b + 1) has `drop` less log density than its mode."""
    mode = np.log(a / b)

    def depth(logit: Floats) -> Floats:
        return np.asarray((a + b) * np.logaddexp(0, logit) - a * logit)

    # Newton's method on the logit, where the negative log density is convex.
    logit = mode + np.array([-1, 1])[:, None, None] * np.sqrt(2 * drop * (1 / a + 1 / b))
    target = depth(mode) + drop
    for _ in range(6):
        logit = logit - (depth(logit) - target) / ((a + b) * special.expit(logit) - a)
    return np.asarray(special.expit(logit))


def _shortest_beta(a: Floats, b: Floats, deviates: Floats) -> Floats:
    """[lower or upper, distribution, deviate]: shortest intervals of Beta(a, b), for 1 < a <= b."""
    a, b = a[:, None], b[:, None]
    reach = np.linspace(0, 1.1 * deviates[-1], 48)
    lower, upper = _equal_density(a - 1, b - 1, reach[1:] ** 2 / 2)
    reached = deviate_of(special.betainc(a, b, lower) + special.betainc(b, a, 1 - upper))
    needed = np.array([np.interp(deviates[1:], np.append(0, row), reach) for row in reached])
    mode = np.broadcast_to((a - 1) / (a + b - 2), (2, len(a), 1))
    return np.concatenate([mode, _equal_density(a - 1, b - 1, needed**2 / 2)], axis=2)


@lru_cache(maxsize=8)
def _beta_bounds(length: int, counts: tuple[int, ...]) -> Floats:
    """Shortest intervals for the share that `count` of `length` normal squares have."""
    deviates, a = knot_deviates(length), np.array(counts) / 2
    b, levels = length / 2 - a, level_of(deviates)
    bounds = np.zeros((2, len(a), len(deviates)))
    peaked = a > 1
    if peaked.any():
        bounds[:, peaked] = _shortest_beta(a[peaked], b[peaked], deviates)
    # The density of one or two squares' share falls from zero, so the interval starts there.
    bounds[1, ~peaked] = special.betainccinv(a[~peaked, None], b[~peaked, None], levels)
    bounds[:, (a == 1) & (b == 1)] = np.array([levels / 2, 1 - levels / 2])[:, None]
    return bounds


def _durbin_log_tail(c: Floats, n: int) -> Floats:
    """log P(j/(n + 1) - U_(j) > c for some j), summed over the last j at which it happens."""
    j = np.arange(1, n + 1)
    c = np.clip(c, 1e-12, n / (n + 1) - 1e-12)[..., None]
    point = np.maximum(j / (n + 1) - c, 0)
    factorials = special.gammaln(np.arange(n + 1) + 1)
    ways = factorials[n] - factorials[j] - factorials[n - j]
    with np.errstate(divide="ignore"):
        terms = ways + j * np.log(point) + (n - j - 1) * np.log1p(-point)
    terms += np.log(1 - point - (n - j) / (n + 1))
    top = terms.max(axis=-1)
    return np.asarray(top + np.log(np.exp(terms - top[..., None]).sum(axis=-1)))


def _gap_to_neighbours(c: Floats, n: int) -> Floats:
    """Such that c + gap with n points and c - gap with n + 1 have the same tail."""

    def imbalance(gap: Floats) -> Floats:
        return _durbin_log_tail(c + gap, n) - _durbin_log_tail(c - gap, n + 1)

    widest = np.minimum(c, 1) * min(1, 4 / n)
    gap = find_roots(imbalance, -widest, widest)
    if not np.isnan(gap).any():
        return gap
    # Near c = 0 no level is high enough, and the p-value is 1.
    otherwise = np.where((imbalance(-widest) < 0) & (c < 1 / n), -c, 0)
    return np.where(np.isnan(gap), otherwise, gap)


def _durbin(c: Floats, length: int) -> Floats:
    """An odd length gets the level at which its neighbours' critical values average to c."""
    n = max(length // 2 - 1, 1)
    if length % 2 and length > 3:
        c = c + _gap_to_neighbours(c, n)
    return np.where(c < n / (n + 1), np.minimum(2 * np.exp(_durbin_log_tail(c, n)), 1), 0)


@lru_cache(maxsize=256)
def _durbin_value(length: int, alpha: float) -> float:
    if length % 2 and length > 3:
        return (_durbin_value(length - 1, alpha) + _durbin_value(length + 1, alpha)) / 2
    return critical_value(partial(_durbin, length=length), alpha)


class CusumOfSquares(RecursiveProcess):
    """S_t near 1 has no digits left in float32, so the second half works with 1 - S_t."""

    name, code = "cusumsq", ProcessCode.CUSUMSQ
    tests_for = "variance"
    conventional_boundaries = ("linear",)
    support = (0.0, 1.0)
    has_exact_size = True

    def values(self, residuals: Residuals) -> Floats:
        squares, half = residuals.squares, residuals.model.length // 2
        sums = np.empty_like(squares)
        sums[:half] = running_sum(squares[:half])
        sums[half:-1] = running_sum(squares[:half:-1])[::-1]
        sums[-1] = 0
        sums *= 1 / residuals.sum_of_squares
        return sums

    def centre(self, model: Model) -> Floats:
        return self.unfold(self.fractions(model))

    def spread(self, model: Model) -> Floats:
        share = self.fractions(model)
        return np.sqrt(2 * share * (1 - share) / (model.length + 2))

    def rule(self, model: Model) -> Rule:
        return Rule.SHORTEST

    def reflects(self, model: Model) -> bool:
        return model.design is None or model.is_spherical

    def unfold(self, values: Floats) -> Floats:
        half = len(values) // 2
        return np.concatenate([values[:half], 1 - values[half:]])

    def pointwise_bounds(self, model: Model, anchors: Ints) -> Floats | None:
        """Under normal errors S_t is Beta(t/2, (N - t)/2)."""
        if not model.is_spherical:
            return None
        summed = np.minimum(anchors + 1, model.length - 1 - anchors)
        if (sides := self.sides(model)[anchors, None]).any():
            a, levels = summed[:, None] / 2, level_of(knot_deviates(model.length))
            b = model.length / 2 - a
            lower, upper = special.betaincinv(a, b, levels), special.betainccinv(a, b, levels)
            return np.array([np.where(sides > 0, upper, lower)] * 2)
        counts, place = np.unique(summed, return_inverse=True)
        return _beta_bounds(model.length, tuple(counts.tolist()))[:, place]

    def crossing_chance(self, lower: Floats, upper: Floats, fineness: int) -> float:
        return crossing_chance(lower, upper, fineness)

    def printed_band(
        self, model: Model, band: Floats, live: np.typing.NDArray[np.bool_], boundary: str
    ) -> Floats:
        return super().printed_band(model, self._pinned(model, band, live), live, boundary)

    def drawn_band(self, band: Floats, boundary: str) -> Floats:
        """S_t ends at 1 whatever happens, and a straight line drawn to there has a kink."""
        return np.column_stack([band[:, :-1], [np.nan] * 2]) if boundary == "linear" else band

    def drawn_from(self, steps: int) -> tuple[Floats, str]:
        """A long series' band is too narrow to be seen along the diagonal."""
        if steps <= _MAX_STEPS_ON_THE_DIAGONAL:
            return super().drawn_from(steps)
        return np.arange(1, steps + 1) / steps, ", less its diagonal"

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return partial(_durbin, length=model.length)

    def conventional_value(self, model: Model, boundary: str, nu: float, alpha: float) -> float:
        return _durbin_value(model.length, alpha)

    def break_rows(self, model: Model, values: Floats, conventional_scores: Floats) -> Ints:
        return np.asarray(self.rows(model)[conventional_scores.argmax(axis=0)])
