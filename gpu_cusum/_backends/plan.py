"""Packs a job into the two arrays that the kernels read. kernels/plan.h has the layout."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends.protocol import Brackets, Simulation, Tails, level_count
from gpu_cusum._statistics.autoregression import predictors
from gpu_cusum._statistics.boundaries import Family, TabledFamily, open_band
from gpu_cusum._statistics.bracket import Search
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.process import Needs
from gpu_cusum._statistics.splits import Splitting

_ABSENT = -1
_CARRIED = 8
BRACKET_INTS = 5
_FEWEST_SCREENED = 512
# A search ends by reading two vectors, which may reach past the last edge.
_SEARCH_PADDING = np.full(32, np.inf)


@dataclass(kw_only=True)
class _Header:
    key_low: int
    key_high: int
    purpose: int
    first_path: int = 0
    paths_each: int = 0
    observations: int
    regressors: int
    needs: int
    sampler: int
    sampler_at: int = 0
    sampler_size: int = 0
    sampler_stride: int = 0
    redraws: int = 0
    shift_at: int = _ABSENT
    scale_at: int = _ABSENT
    colour_at: int = 0
    colour_order: int = 0
    lag_count: int = 0
    taps_at: int = 0
    tap_count: int = 0
    tap_weights_at: int = 0
    lag_base_at: int = 0
    splitting_at: int = 0
    whitens: int = 0
    history: int = 0
    history_order: int = 0
    history_columns: int = 0
    history_basis_at: int = 0
    rotations_at: int = 0
    pivots_at: int = 0
    basis_at: int = _ABSENT
    points_at: int = 0
    point_count: int = 0
    row_count: int = 0
    searches_at: int = 0
    search_count: int = 0
    levels: int = 0
    track_count: int = 0


@dataclass
class _Track:
    process: int
    steps: int
    settings_at: int = 0
    table_at: int = 0
    bands_at: int = 0
    band_count: int = 0
    family_at: int = 0
    knots: int = 0
    guess_at: int = 0
    screen_at: int = 0
    edges_at: int = 0
    edge_count: int = 0
    rows_at: int = 0
    rule: int = 0
    output_at: int = 0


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
    """The floats of scratch that one path needs. kernels/paths.h lays them out."""
    model, height = simulation.model, simulation.model.height
    lags = len(model.lags or ())
    work = (lags + 2) * height if lags else 0
    if rules := model.splitting:
        fit = rules.columns * (rules.columns + 5) // 2
        work = max(work, height + rules.most + 2 * rules.order + fit)
    work = max(work, *(process.work_floats(model) for process in simulation.processes), 0)
    return _CARRIED + (3 + lags if model.design or work else 2) * height + work


class _Packer:
    def __init__(self, simulation: Simulation) -> None:
        model, seed = simulation.model, simulation.seed
        self.tracks = [
            _Track(process=process.code, steps=steps)
            for process, steps in zip(simulation.processes, simulation.steps, strict=True)
        ]
        self.header = header = _Header(
            key_low=seed % 2**32,
            key_high=seed // 2**32,
            purpose=simulation.purpose,
            observations=model.observations,
            regressors=model.regressors,
            needs=simulation.needs,
            sampler=model.law.sampler,
            track_count=len(self.tracks),
        )
        self.ints, self.reals = _Table(np.int32, len(self._fields())), _Table(np.float32, 0)
        if simulation.each is not None:
            header.first_path, header.paths_each = simulation.each.start, len(simulation.each)
        self._add_errors(model)
        self._add_regression(model, simulation.needs)
        if model.splitting:
            self._add_splitting(model.splitting)
            header.whitens = model.whitens
        if (watch := model.watch) and watch.basis is not None:
            (header.history, header.history_columns), header.history_order = (
                watch.basis.shape,
                watch.order,
            )
            header.history_basis_at = self.reals.add(watch.basis.T)
        for track, process in zip(self.tracks, simulation.processes, strict=True):
            settings, tables = process.kernel_tables(model)
            track.settings_at, track.table_at = self.ints.add(*settings), self.reals.add(*tables)

    def _add_errors(self, model: Model) -> None:
        header, table = self.header, model.law.table
        header.sampler_at, header.sampler_size = self.reals.add(table), table.shape[-1]
        header.sampler_stride = table.shape[-1] * (table.ndim - 1)
        header.redraws = model.law.redraws
        if model.shift_and_scale is not None:
            header.shift_at, header.scale_at = map(self.reals.add, model.shift_and_scale)
        if len(model.colour):
            header.colour_at = self.reals.add(predictors(model.colour).transpose(2, 0, 1))
            header.colour_order = len(model.colour)

    def _add_regression(self, model: Model, needs: Needs) -> None:
        header = self.header
        if design := model.fixed:
            header.rotations_at = self.reals.add(*design.rotations)
            header.pivots_at = self.ints.add(design.pivots)
            if needs & Needs.OLS or model.lags or model.splitting:
                header.basis_at = self.reals.add(design.basis.T)
        if lags := model.lags:
            header.lag_count, header.tap_count = len(lags), len(lags.taps)
            header.taps_at = self.ints.add([(t.column, t.lag, t.summed) for t in lags.taps])
            header.tap_weights_at = self.reals.add(
                [(t.weight, t.weight * lags.coefficients[t.column]) for t in lags.taps]
            )
            header.lag_base_at = self.reals.add(lags.base)

    def _add_splitting(self, rules: Splitting) -> None:
        self.header.splitting_at = self.ints.add(
            [self.reals.add(rules.basis.T), rules.basis.shape[1], rules.lags],
            [rules.shortest, rules.usual, rules.most, rules.order],
            [self.reals.add([rules.discount]), self.ints.add(rules.given.T), len(rules.given)],
        )

    def _fields(self) -> list[int]:
        return [value for part in (self.header, *self.tracks) for value in vars(part).values()]

    def add_family(self, track: _Track, family: Family) -> None:
        if isinstance(family, TabledFamily):
            track.family_at, track.knots = self.reals.add(family.knots), family.knots.shape[1]
            track.guess_at = self.reals.add(family.straight_lines)
            if track.steps > _FEWEST_SCREENED:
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
    for track, family, own in zip(packer.tracks, families, edges, strict=True):
        packer.add_family(track, family)
        track.edges_at, track.edge_count = packer.reals.add(own, _SEARCH_PADDING), len(own)
        if track.knots and own[0] > 0:
            floor = open_band(family.band(float(own[0])), family.live)
            track.bands_at, track.band_count = packer.reals.add(floor), 1
    return packer.finish([len(own) for own in edges])


def crossings_plan(simulation: Simulation, bands: Sequence[Floats]) -> Plan:
    packer = _Packer(simulation)
    for track, own in zip(packer.tracks, bands, strict=True):
        track.bands_at, track.band_count = packer.reals.add(own), len(own)
    return packer.finish([len(own) for own in bands])


def tails_plan(simulation: Simulation, tails: Tails, searches: Sequence[Search] = ()) -> Plan:
    packer = _Packer(simulation)
    header = packer.header
    for index, track in enumerate(packer.tracks):
        points = tails.points(index)
        cutoffs, rows = np.tile([[-np.inf], [np.inf]], track.steps), np.zeros(track.steps)
        cutoffs[:, tails.steps[points]] = tails.cutoffs[:, points]
        rows[tails.steps[points]] = tails.first_rows[points]
        track.bands_at, track.band_count = (
            packer.reals.add(cutoffs),
            int(points.stop > points.start),
        )
        track.rows_at, track.rule = packer.ints.add(rows), tails.rules[index]
    rules = np.array(tails.rules)[tails.tracks]
    header.points_at = packer.ints.add(
        np.column_stack([tails.first_rows[:-1], rules, tails.mirrors])
    )
    header.point_count, header.row_count = len(tails), tails.row_count
    if searches:
        spans = [tails.points(search.track) for search in searches]
        header.searches_at = packer.ints.add(
            [
                (span.start, span.stop, *astuple(search)[1:], search.tolerance)
                for span, search in zip(spans, searches, strict=True)
            ]
        )
        header.search_count, header.levels = len(searches), level_count(searches)
    return packer.finish()


def unpack_brackets(records: Ints, bands: Floats) -> Brackets:
    """From the [replication, search] array of the kernels' Bracket."""
    return Brackets(
        counts=records[..., :2],
        crossings=records[..., 2:4],
        complete=np.asarray(records[..., 4].all(axis=1)),
        bands=bands,
    )
