"""A job is packed into the two arrays that the kernels read.

The array of ints starts with the records of `layout.py`, which point into the tables that follow
them and into the array of floats.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends import layout
from gpu_cusum._backends.protocol import Brackets, Grid, Simulation, Tails, level_count
from gpu_cusum._models import outliers
from gpu_cusum._models.autoregression import predictors
from gpu_cusum._models.boundaries import Family, TabledFamily, open_band
from gpu_cusum._models.break_search import COEFFICIENT_PRICE, GreedySearch
from gpu_cusum._models.intervals import Search
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes.base import Needs

# Shorter paths' knots stay in the cache, so that screening blocks of steps would gain nothing.
_MIN_SCREENED = 512
# A search ends by reading two vectors, which may reach past the last edge.
_SEARCH_PADDING = np.full(32, np.inf)
_UNBOUNDED = np.array([[-np.inf], [np.inf]], np.float32)


class _Table:
    def __init__(self, dtype: type[np.generic], start: int) -> None:
        self._dtype, self._size = dtype, start
        self.parts: list[Array] = []

    def add(self, *parts: ArrayLike) -> int:
        """Append the parts, and return the offset of the first."""
        offset = self._size
        for part in parts:
            self.parts.append(np.asarray(part, self._dtype).ravel())
            self._size += self.parts[-1].size
        return offset


@dataclass(frozen=True, eq=False)
class Plan:
    ints: Ints
    reals: Floats
    outputs: int  # the rows, bins or bands that the kernel writes


def column_height(simulation: Simulation) -> int:
    """The floats of scratch that one path needs. kernels/models/paths.h lays them out."""
    model, height = simulation.model, simulation.model.height
    lags = len(model.lags or ())
    work = (lags + 2) * height if lags else 0
    if search := model.greedy_search:
        columns, places = search.columns + 1, search.max_breaks + search.max_line_breaks
        work = max(work, height + places + 2 * search.order + columns * (columns + 5) // 2)
    work = max(work, *(process.work_floats(model) for process in simulation.processes), 0)
    return layout.CARRIED + (3 + lags if model.design or work else 2) * height + work


class _Packer:
    def __init__(self, simulation: Simulation) -> None:
        model, seed = simulation.model, simulation.seed
        self.tracks = [
            layout.Track(process=process.code, steps=steps)
            for process, steps in zip(simulation.processes, simulation.steps, strict=True)
        ]
        self.header = header = layout.Header(
            key_low=seed % 2**32,
            key_high=seed // 2**32,
            purpose=simulation.purpose,
            observations=model.observations,
            regressors=model.regressors,
            needs=simulation.needs,
            sampler=model.distribution.kernel_sampler,
            track_count=len(self.tracks),
        )
        self.ints, self.reals = _Table(np.int32, len(self._fields())), _Table(np.float32, 0)
        if simulation.each is not None:
            header.first_path, header.paths_each = simulation.each.start, len(simulation.each)
        self._add_errors(model)
        self._add_regression(model, simulation.needs)
        if model.greedy_search:
            self._add_greedy_search(model.greedy_search)
            header.whitens = model.whitens
        if (monitoring := model.monitoring) and monitoring.basis is not None:
            header.history, header.history_columns = monitoring.basis.shape
            header.history_order = monitoring.order
            header.history_basis_at = self.reals.add(monitoring.basis.T)
        if simulation.supplied and (program := simulation.supplied.program):
            self.tracks[0].kept = program.height
            self.tracks[0].must_be_finite = simulation.supplied.must_be_finite
        for track, process in zip(self.tracks, simulation.processes, strict=True):
            settings, tables = process.kernel_tables(model)
            # A compiled function's table may hold doubles.
            self.reals.add([0] * (self.reals.add() % 2))
            track.settings_at, track.table_at = self.ints.add(*settings), self.reals.add(*tables)

    def _add_errors(self, model: Model) -> None:
        header, table = self.header, model.distribution.table
        header.sampler_at, header.sampler_size = self.reals.add(table), table.shape[-1]
        if model.distribution.polynomials is not None:
            header.polynomials_at = self.reals.add(model.distribution.polynomials)
        header.sampler_stride = table.shape[-1] * (table.ndim - 1)
        header.redraws = model.distribution.redraws
        if model.shift_and_scale is not None:
            header.shift_at, header.scale_at = map(self.reals.add, model.shift_and_scale)
        if len(model.ar_reflections):
            header.ar_at = self.reals.add(predictors(model.ar_reflections).transpose(2, 0, 1))
            header.ar_order = len(model.ar_reflections)

    def _add_regression(self, model: Model, needs: Needs) -> None:
        header = self.header
        if design := model.fixed:
            header.rotations_at = self.reals.add(*design.rotations)
            header.pivots_at = self.ints.add(design.pivots)
            if Needs.BACKWARD in needs:
                header.backward_rotations_at = self.reals.add(*design.backwards.rotations)
                header.backward_pivots_at = self.ints.add(design.backwards.pivots)
            if needs & Needs.OLS or model.lags or model.greedy_search:
                header.basis_at = self.reals.add(design.basis.T)
        if lags := model.lags:
            header.lag_count, header.lag_term_count = len(lags), len(lags.lag_terms)
            header.lag_terms_at = self.ints.add(
                [
                    layout.LagTerm(column=t.column, lag=t.lag, summed=t.summed)
                    for t in lags.lag_terms
                ]
            )
            header.lag_weights_at = self.reals.add(
                [(t.weight, t.weight * lags.coefficients[t.column]) for t in lags.lag_terms]
            )
            header.lag_base_at = self.reals.add(lags.base)

    def _add_greedy_search(self, search: GreedySearch) -> None:
        self.header.greedy_search_at = self.ints.add(
            layout.GreedySearch(
                basis_at=self.reals.add(search.basis_and_line.T),
                columns=search.basis.shape[1],
                lags=search.lags,
                min_segment=search.min_segment,
                usual_segment=search.usual_segment,
                max_breaks=search.max_breaks,
                max_line_breaks=search.max_line_breaks,
                order=search.order,
                prices_at=self.reals.add(
                    layout.Prices(
                        price=search.price,
                        slope_price=COEFFICIENT_PRICE,
                        line_price=search.line_price,
                        plain_line_price=search.plain_line_price,
                        discount=search.discount,
                        winsor_limit=outliers.WINSOR_LIMIT,
                    )
                ),
                chooses_trend=search.chooses_trend,
                line_sizes_at=layout.ABSENT
                if search.line_sizes is None
                else self.reals.add(search.line_sizes),
                given_at=self.ints.add(search.given.T),
                given=len(search.given),
            )
        )

    def _fields(self) -> list[int]:
        return [value for part in (self.header, *self.tracks) for value in vars(part).values()]

    def add_family(self, track: layout.Track, family: Family) -> None:
        if isinstance(family, TabledFamily):
            track.family_at, track.knots = self.reals.add(family.knots), family.knots.shape[1]
            track.guess_at = self.reals.add(family.straight_lines)
            if track.steps > _MIN_SCREENED:
                track.screen_at = self.reals.add(family.least_reach)
        else:
            track.family_at = self.reals.add(family.centre, family.per_shape)

    def finish(self, outputs: Sequence[int] = ()) -> Plan:
        for index in range(len(outputs)):
            self.tracks[index].output_at = sum(outputs[:index])
        # The key's words are unsigned, and wrap into ints.
        fields = np.array(self._fields(), np.int64).astype(np.int32)
        reals = np.concatenate([*self.reals.parts, np.zeros(1, np.float32)])
        return Plan(np.concatenate([fields, *self.ints.parts]), reals, sum(outputs))


def trajectories_plan(simulation: Simulation) -> Plan:
    return _Packer(simulation).finish(simulation.steps)


def scores_plan(simulation: Simulation, families: Sequence[Family]) -> Plan:
    packer = _Packer(simulation)
    for track, family in zip(packer.tracks, families, strict=True):
        packer.add_family(track, family)
    return packer.finish([1] * len(families))


def histogram_plan(simulation: Simulation, families: Sequence[Family], edges: Floats) -> Plan:
    packer = _Packer(simulation)
    for track, family, track_edges in zip(packer.tracks, families, edges, strict=True):
        packer.add_family(track, family)
        track.edges_at = packer.reals.add(track_edges, _SEARCH_PADDING)
        track.edge_count = len(track_edges)
        if track.knots and track_edges[0] > 0:
            floor = open_band(family.band(float(track_edges[0])), family.live)
            track.bands_at, track.band_count = packer.reals.add(floor), 1
    return packer.finish([len(track_edges) for track_edges in edges])


def distribution_plan(simulation: Simulation, edges: Floats) -> Plan:
    packer = _Packer(simulation)
    (track,) = packer.tracks
    leaves = np.pad(edges, (0, 16**3 - len(edges)), constant_values=np.nan)
    track.edges_at = packer.reals.add(leaves[255::256], leaves[15::16], leaves)
    track.edge_count = len(edges)
    return packer.finish([len(edges) + 2])


def crossings_plan(simulation: Simulation, bands: Sequence[Floats]) -> Plan:
    packer = _Packer(simulation)
    for track, track_bands in zip(packer.tracks, bands, strict=True):
        narrowest = np.fmax.reduce(track_bands[:, 0]), np.fmin.reduce(track_bands[:, 1])
        track.bands_at = packer.reals.add(track_bands, *narrowest)
        track.band_count = len(track_bands)
    return packer.finish([len(track_bands) for track_bands in bands])


def tails_plan(
    simulation: Simulation, tails: Tails, searches: Sequence[Search] = (), grid: Grid | None = None
) -> Plan:
    packer = _Packer(simulation)
    header = packer.header
    for index, track in enumerate(packer.tracks):
        points = tails.points(index)
        cutoffs, rows = _UNBOUNDED.repeat(track.steps, axis=1), np.zeros(track.steps, np.int32)
        steps = tails.steps[points]
        cutoffs[:, steps], rows[steps] = tails.cutoffs[:, points], tails.first_rows[points]
        track.bands_at = packer.reals.add(cutoffs)
        track.band_count = int(points.stop > points.start)
        track.rows_at, track.rule = packer.ints.add(rows), tails.rules[index]
    rules = np.array(tails.rules)[tails.tracks]
    columns = layout.Point(
        row=tails.first_rows[:-1], rule=rules, mirror=tails.mirrors, side=tails.sides
    )
    header.points_at = packer.ints.add(np.transpose(columns))
    if grid:
        header.grid_at = packer.reals.add(np.stack([grid.knots, grid.scores, grid.slopes], axis=1))
        header.row_tracks_at = packer.ints.add(np.repeat(tails.tracks, np.diff(tails.first_rows)))
    header.point_count, header.row_count = len(tails), tails.row_count
    if searches:
        spans = [tails.points(search.track) for search in searches]
        header.searches_at = packer.ints.add(
            [
                layout.Search(
                    first_point=span.start,
                    end_point=span.stop,
                    level=search.level,
                    start=search.start,
                    target=search.target,
                    tolerance=search.tolerance,
                )
                for span, search in zip(spans, searches, strict=True)
            ]
        )
        header.search_count, header.levels = len(searches), level_count(searches)
    return packer.finish()


def unpack_brackets(records: Ints, bands: Floats) -> Brackets:
    """Unpacks the [replication, search] array of the kernels' Bracket."""
    return Brackets(
        counts=records[..., :2],
        crossings=records[..., 2:4],
        complete=np.asarray(records[..., 4].all(axis=1)),
        bands=bands,
    )


# The native and cupy backends each do these reductions with one kernel of the same name. They
# differ only in how that kernel is run.


class KernelReductions(ABC):
    @abstractmethod
    def _by_path(self, kernel: str, simulation: Simulation, plan: Plan, paths: range) -> Floats:
        """[output, path]"""

    @abstractmethod
    def _tally(self, kernel: str, simulation: Simulation, plan: Plan, paths: range) -> Ints:
        """[output], added up over the paths."""

    def trajectories(self, simulation: Simulation, paths: range) -> Floats:
        return self._by_path("trajectories", simulation, trajectories_plan(simulation), paths)

    def scores(self, simulation: Simulation, families: Sequence[Family], paths: range) -> Floats:
        return self._by_path("scores", simulation, scores_plan(simulation, families), paths)

    def histogram(
        self, simulation: Simulation, families: Sequence[Family], edges: Floats, paths: range
    ) -> Ints:
        plan = histogram_plan(simulation, families, edges)
        return self._tally("histogram", simulation, plan, paths).reshape(edges.shape)

    def crossings(self, simulation: Simulation, bands: Sequence[Floats], paths: range) -> Ints:
        return self._tally("crossings", simulation, crossings_plan(simulation, bands), paths)
