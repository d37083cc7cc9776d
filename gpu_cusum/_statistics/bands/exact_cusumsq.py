"""The chance that the CUSUM of squares of normal errors leaves a band, with no simulation.

N S_t / 2 is a sum of Gamma(1/2) steps, given that it ends at N / 2. The density of the sums that
have stayed inside is carried from step to step by convolution, and cut at the band. Each cut leaves
a square-root singularity to its right, so the axis is divided into cells at all the bounds. Within
a cell the density is then smooth in the root of the distance from the cell's left end, and is held
at Gauss-Legendre nodes in that root. This is product integration, and
its error falls geometrically with the nodes. The cells are taken from left to right, each for all
steps at once.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from gpu_cusum._arrays import Floats, Ints

# The mean of a step, over which the density changes little.
_WIDEST = 0.5
# A singularity slows the convergence in a cell that is much wider than its distance from it.
_GROWTH = 12
# Singularities closer together than this share of a cell act as one.
_COINCIDENT = 1e-4
# Within this many of a cell's widths, the kernel's own singularity needs a rule of its own.
_NEAR = 2
# A step longer than this has a chance below 1e-13.
_LONGEST_STEP = 28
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
    last = np.arcsin(np.sqrt(np.minimum(share, 1)))[..., None]
    sines = np.sin(last * (nodes + 1) / 2)
    kernel = last * weights / 2 * np.exp(distances[..., None] * (sines**2 - 1))
    places = 2 * sines / np.sqrt(share)[..., None] - 1
    moments = np.einsum("ptq,ptqk->ptk", kernel, legendre.legvander(places, len(roots) - 1))
    to_series = np.linalg.inv(legendre.legvander(2 * roots - 1, len(roots) - 1))
    return np.asarray(moments @ to_series * (2 * roots * np.sqrt(widths / np.pi)[:, None, None]))


def _near_pairs(edges: Floats) -> tuple[Ints, Ints]:
    """Each cell, with itself and the earlier cells that are near it, in order.

    The end of the axis counts as one more cell.
    """
    cells = np.arange(len(edges) - 1)
    counts = np.searchsorted(edges, edges[1:] + _NEAR * np.diff(edges), side="right") - cells
    sources = np.repeat(cells, counts)
    targets = sources + np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    order = np.lexsort((sources, targets))
    return targets[order], sources[order]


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
    targets, sources = _near_pairs(edges)
    distances = (edges[targets] - edges[sources])[:, None] + offsets[targets]
    near = _near_weights(distances, widths[sources], roots)
    first_pairs = np.searchsorted(targets, np.arange(cells + 2)).tolist()
    within = [near[targets == sources]]
    while len(within) < _DOUBLINGS:
        within.append(within[-1] @ within[-1])
    # The steps, counted from 1, whose band holds each cell. The last step is at the end alone.
    firsts = [*(1 + np.searchsorted(upper, edges[1:])).tolist(), length]
    stops = [*(1 + np.searchsorted(lower, edges[:-1], side="right")).tolist(), length + 1]

    # Cells within one step's reach are kept in a ring, in which their order does not matter.
    ring = int((np.arange(cells + 1) - np.searchsorted(edges, edges - _LONGEST_STEP)).max()) + 1
    densities = np.zeros((ring * size, length))
    ring_places, ring_masses = np.zeros(ring * size), np.zeros(ring * size)
    for cell, (first, stop) in enumerate(zip(firsts, stops, strict=True)):
        places, held = edges[cell] + offsets[cell], min(cell, ring) * size
        pairs = slice(first_pairs[cell], first_pairs[cell + 1] - (cell < cells))
        # Near cells may be too close to tell apart here, and their weights are replaced anyway.
        gaps = np.maximum(places[:, None] - ring_places[:held], 1e-300)
        kernel = ring_masses[:held] * np.exp(-gaps) / np.sqrt(gaps)
        by_cell = kernel.reshape(size, held // size, size)
        by_cell[:, sources[pairs] % ring] = near[pairs].transpose(1, 0, 2)
        arriving = kernel @ densities[:held, first - 1 : stop - 1]
        if cell == cells:
            break
        if first == 1 < stop:
            arriving[:, 0] = np.exp(-places) / np.sqrt(np.pi * places)
        # Add the sums that take further steps within this cell, by repeated squaring.
        for power in range(min(_DOUBLINGS, max(0, stop - first - 1).bit_length())):
            arriving[:, 2**power :] += within[power][cell] @ arriving[:, : -(2**power)]
        slot = slice(cell % ring * size, (cell % ring + 1) * size)
        densities[slot] = 0
        densities[slot, first:stop] = arriving
        ring_places[slot], ring_masses[slot] = places, masses[cell]
    unbounded = np.exp((end - 1) * np.log(end) - end - special.gammaln(end))
    return float(1 - arriving[0, 0] / unbounded)
