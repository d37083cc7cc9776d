"""Each reduction of a backend, checked against plain array code on that backend's own paths."""

from dataclasses import replace

import numpy as np

from gpu_cusum._backends.protocol import Grid, Simulation
from gpu_cusum._bands.tanizaki import live_points
from gpu_cusum._models.boundaries import TabledFamily, known_family, open_band, scaled_family
from gpu_cusum._models.errors import NORMAL, named_distribution
from gpu_cusum._models.intervals import Bracket, Search, find_intervals, reflect
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes import process_named
from gpu_cusum._models.processes.base import Tuning
from tests.support import CUSUM, CUSUMSQ


def two_cusums(length, distribution="normal", side="both"):
    pair = tuple(process_named(name, Tuning(side=side)) for name in ("cusum", "cusumsq"))
    return Simulation(Model(length, None, named_distribution(distribution)), pair, seed=3)


def _tracks(backend, simulation, paths):
    return np.split(backend.trajectories(simulation, paths), 2)


def _tabled_sums(length):
    """Its knots are uneven, and so narrow that some paths pass the last of them."""
    knots = np.outer(np.sqrt(np.arange(1, length + 1)), np.sinh(np.linspace(-1.6, 1.7, 127)))
    padded = np.column_stack([knots, np.full(length, np.inf)]).astype(np.float32)
    return TabledFamily(padded, np.full(length, True), spacing=0.04, sample=0)


def check_scores_and_counts(backend, length, paths, tabled=False):
    simulation, model = two_cusums(length), Model(length, None, NORMAL)
    of_sums = _tabled_sums(length) if tabled else scaled_family(CUSUM, model, "linear", 0)
    families = [of_sums, known_family(CUSUMSQ, model)]
    tracks = _tracks(backend, simulation, paths)
    scores = backend.scores(simulation, families, paths)
    expected = [f.step_scores(x).max(axis=0) for f, x in zip(families, tracks, strict=True)]
    np.testing.assert_allclose(scores, expected, rtol=1e-5)

    edges = np.linspace(*(([40, 12], [80, 30]) if tabled else ([0.3, 12], [1, 30])), 70)
    edges = edges.T.astype(np.float32, order="C")
    beyond = (scores[:, None] > edges[..., None]).sum(axis=2)
    bins = backend.histogram(simulation, families, edges, paths)
    assert np.array_equal(bins, -np.diff(beyond, append=0))

    bands = [
        np.array([open_band(family.band(edge), family.live) for edge in own[::30]], np.float32)
        for family, own in zip(families, edges, strict=True)
    ]
    expected = [
        ((x < lower[:, None]) | (x > upper[:, None])).any(axis=0).sum()
        for x, own in zip(tracks, bands, strict=True)
        for lower, upper in own
    ]
    assert backend.crossings(simulation, bands, paths).tolist() == expected


def values_and_tails(backend, simulation, paths, kept, capacity):
    """The values at each point, and tails that keep a share of them on each side."""
    points, tracks = live_points(simulation), _tracks(backend, simulation, paths)
    values = np.array([tracks[t][s] for t, s in zip(points.tracks, points.steps, strict=True)])
    cutoffs = np.quantile(values, [kept, 1 - kept], axis=1).astype(np.float32)
    if points.rules[0].rows == 1:
        own = points.points(0)
        cutoffs[:, own] = np.outer([-1, 1], np.quantile(abs(values[own]), 1 - kept, axis=1))
    return values, replace(points, cutoffs=cutoffs, capacity=capacity)


def _from_full_sort(values, rule, count, sides=0):
    rows = -abs(values) if rule.rows == 1 else np.hstack([values, -values])
    rows = np.sort(rows.reshape(-1, values.shape[1]))
    held, sides = np.full((len(rows), 1), values.shape[1]), np.broadcast_to(sides, len(values))
    return find_intervals(rows[:, None], held, rule, np.array([count]), sides)[0]


def check_intervals(backend, simulation, paths, kept=0.2):
    """Tails that overflow, or stop short, must give NaN and never a wrong bound."""
    size = int(kept * len(paths))
    values, tails = values_and_tails(backend, simulation, paths, kept, size + 3)
    counts = np.array([[0, 1], [size // 2, size // 3], [3 * size, 3 * size]])
    found = backend.intervals(simulation, tails, counts, paths)
    for (level, track), count in np.ndenumerate(counts[:2]):
        own = tails.points(track)
        expected = _from_full_sort(values[own], tails.rules[track], count)
        assert np.array_equal(found[level, :, own], expected)
    assert np.isnan(found[2]).all()
    cramped = replace(tails, capacity=size - 3)
    assert np.isnan(backend.intervals(simulation, cramped, counts, paths)).all()


def check_replications(backend, simulation, m, n, kept=0.2, rules=None):
    paths, capacity = range(5, 5 + m * n), int(1.6 * kept * m)
    values, tails = values_and_tails(backend, simulation, paths, kept, capacity)
    tails = replace(tails, rules=rules or tails.rules)
    searches = [Search(t, i, m // 50, m // (6 + 6 * i)) for i in range(2) for t in range(2)]
    found = backend.replicate(simulation, tails, searches, paths, m)
    assert found.complete.all()
    for replication, x in enumerate(np.split(values, n, axis=1)):
        for index, search in enumerate(searches):
            own, bracket, bands = tails.points(search.track), Bracket(search, m), [None, None]
            mirrors = np.where(tails.mirrors < 0, -1, tails.mirrors - own.start)[own]
            while not bracket.done:
                raw = _from_full_sort(
                    x[own], tails.rules[search.track], bracket.trial, tails.sides[own]
                )
                lower, upper = band = reflect(raw, mirrors)
                crossing = (x[own] < lower[:, None]) | (x[own] > upper[:, None])
                bands[bracket.record(int(crossing.any(axis=0).sum()))] = band
            assert found.counts[replication, index].tolist() == bracket.counts
            assert found.crossings[replication, index].tolist() == bracket.crossings
            assert np.array_equal(found.bands[replication, search.level][..., own], bands)
    cramped = replace(tails, capacity=capacity // 3)
    assert not backend.replicate(simulation, cramped, searches, paths, m).complete.any()


def check_survey(backend, simulation, paths, share=0.3):
    """A `share` that is too low makes the rows overflow, which must lose no value."""
    values, tails = values_and_tails(backend, simulation, paths, 0.2, 0)
    tracks, reach = [], []
    for track, x in zip(tails.tracks, values, strict=True):
        reach += [abs(x)] if tails.rules[track].rows == 1 else [-x, x]
        tracks += [track] * tails.rules[track].rows
    reach, tracks = np.array(reach), np.array(tracks)
    knots = np.quantile(reach, 1 - np.geomspace(0.2, 0.01, 32), axis=1).T.astype(np.float32)
    cutoffs = np.array([-knots[tails.first_rows[:-1], 0], knots[tails.first_rows[1:] - 1, 0]])
    scores = np.tile(np.arange(1, 33, dtype=np.float32), (len(knots), 1))
    scores += np.linspace(0, 1, len(knots), dtype=np.float32)[:, None]
    found = backend.survey(
        simulation, replace(tails, cutoffs=cutoffs), Grid(knots, scores, share), paths
    )
    cells = (reach[:, None] >= knots[..., None]).sum(axis=1) - 1
    by_value = np.array([np.interp(*row, left=0) for row in zip(reach, knots, scores, strict=True)])
    expected = np.zeros_like(found)
    for row, path in np.argwhere(cells >= 0):
        rivals = by_value[tracks == tracks[row], path]
        expected[:, row, cells[row, path]] += [1, by_value[row, path] == rivals.max()]
    assert expected[1].sum() > 0.4 * len(paths)
    assert np.array_equal(found, expected)
