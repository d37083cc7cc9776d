"""Each build is compared with NumPy before its first use, since we cannot try every GPU ourselves.

The check compiles nothing that the job does not need. It takes those of the self-check's models and
processes that the build has, and runs them through the build's own kernel.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_cusum._arrays import Array, Floats
from gpu_cusum._backends import selfcheck
from gpu_cusum._backends.arrays import ArrayBackend
from gpu_cusum._backends.cuda.builds import Build, features_of
from gpu_cusum._backends.layout import Feature
from gpu_cusum._backends.protocol import Backend, Simulation, Tails
from gpu_cusum._backends.selfcheck import Found
from gpu_cusum._backends.stream import draw_errors
from gpu_cusum._models.boundaries import ScaledFamily
from gpu_cusum._models.errors import Sampler, rearranged_distribution
from gpu_cusum._models.intervals import NO_MIRROR, Rule
from gpu_cusum._models.model import Model
from gpu_cusum._models.supplied import BuiltIn

_COMPILED_PATHS = range(64)
# NumPy takes a second over one long path of the costliest statistics.
_BUILT_IN_PATHS = range(3)


def _within(build: Build, simulation: Simulation) -> Simulation | None:
    """The part of one of the self-check's simulations that the build can make."""
    model, has = simulation.model, build.features
    processes = tuple(p for p in simulation.processes if p.code in build.processes)
    if Feature.REGRESSION not in has and not model.greedy_search and not model.monitoring:
        model = replace(model, design=None)
        processes = tuple(p for p in processes if not p.needs_design)
    if Feature.SEARCH not in has and model.whitens:
        model = replace(model, greedy_search=None, whitens=False)
    if Feature.LAGS not in has:
        model = replace(model, lags=None) if model.lags and not model.greedy_search else model
    is_built = features_of(model, is_panel=simulation.each is not None) in has
    return replace(simulation, model=model, processes=processes) if is_built and processes else None


def _simulations(build: Build) -> dict[str, Simulation]:
    whole = selfcheck.plain_simulations()
    whole |= selfcheck.fitted_simulations() if build.features & ~Feature.REGRESSION else {}
    parts = {name: _within(build, simulation) for name, simulation in whole.items()}
    return {name: part for name, part in parts.items() if part}


def _clear_limits(scores: Floats) -> Floats:
    """For each track, a limit among its middle scores that is as far from all as may be."""
    middle = np.sort(scores)[:, scores.shape[1] // 4 : -scores.shape[1] // 4]
    widest, tracks = np.diff(middle).argmax(axis=1), np.arange(len(scores))
    return np.asarray(1.001 * (middle[tracks, widest] + middle[tracks, widest + 1]) / 2)


def _sizes_from_keys(backend: Backend, simulation: Simulation, paths: range) -> Floats:
    """[point, path]: every |value|, as the kernel that collects tails gives it."""
    steps = simulation.steps
    tails = Tails(
        rules=(Rule.SYMMETRIC,) * len(steps),
        tracks=np.repeat(np.arange(len(steps)), steps),
        steps=np.concatenate([np.arange(count) for count in steps]),
        mirrors=np.full(sum(steps), NO_MIRROR),
        sides=np.zeros(sum(steps), int),
        cutoffs=np.zeros((2, sum(steps)), np.float32),
        capacity=len(paths),
    )
    keys = backend.tail_keys(simulation, tails, paths)[0]
    by_path = np.take_along_axis(keys, keys.astype(np.uint32).argsort(axis=1), axis=1)
    order = (by_path >> 32).astype(np.uint32)
    return np.asarray(np.abs(np.where(order >> 31, order, ~order).view(np.float32)))


def _through(
    kernel: str, simulation: Simulation, paths: range, reference: Backend
) -> Callable[[Backend], Array]:
    """What shows, in this kernel's own terms, that it makes the right paths."""
    if kernel == "trajectories":
        return lambda backend: backend.trajectories(simulation, paths)
    if kernel == "collect":
        return lambda backend: _sizes_from_keys(backend, simulation, paths)
    if kernel == "distribution":
        values = np.unique(np.nan_to_num(reference.trajectories(simulation, paths)[0]))
        edges = values[:-1:4] / 2 + values[1::4] / 2 if len(values) > 1 else values
        return lambda backend: backend.distribution(simulation, edges, paths)[0]
    flat = [ScaledFamily(np.zeros(n), np.ones(n), np.ones(n, bool)) for n in simulation.steps]
    if kernel == "scores":
        return lambda backend: backend.scores(simulation, flat, paths)
    limits = _clear_limits(reference.scores(simulation, flat, paths))
    if kernel == "histogram":
        return lambda backend: backend.histogram(simulation, flat, limits[:, None], paths)
    bands = [family.band(limit)[None] for family, limit in zip(flat, limits, strict=True)]
    return lambda backend: backend.crossings(simulation, bands, paths)


class _Replayed(ArrayBackend):
    """It reduces the paths that another backend made."""

    def __init__(self, made: Floats) -> None:
        super().__init__(1, 2**26)
        self._made = made

    def _chunks(self, simulation: Simulation, paths: range) -> Iterator[tuple[int, list[Floats]]]:
        yield 0, [self._made[:, paths.start : paths.stop]]


def _check_compiled(backend: Backend, build: Build, simulation: Simulation) -> float:
    """A user's function is compared with its kernel on the pilot, and one of ours is so here."""
    if build.kernel == "trajectories":
        if not (simulation.supplied and isinstance(simulation.supplied.function, BuiltIn)):
            return 0.0
        return selfcheck.compared(
            backend,
            lambda b: {
                "compiled paths": np.nan_to_num(b.trajectories(simulation, _BUILT_IN_PATHS))
            },
        )
    with closing(_Replayed(backend.trajectories(simulation, _COMPILED_PATHS))) as reference:
        probe = _through(build.kernel, simulation, _COMPILED_PATHS, reference)
        return selfcheck.compared(backend, lambda b: {"compiled paths": probe(b)}, reference)


def check_build(backend: Backend, build: Build, simulation: Simulation | None = None) -> float:
    if build.printed and simulation:
        return _check_compiled(backend, build, simulation)
    simulations = _simulations(build) if build.file == "paths" else {}
    with closing(ArrayBackend(1, 2**26)) as reference:
        probes = {
            name: _through(build.kernel, own, selfcheck.paths_for(name), reference)
            for name, own in simulations.items()
        }
    errors = selfcheck.STEPWISE_ERRORS[build.sampler]
    pair_model = Model(build.length or 19, None, errors)

    def make(checked: Backend) -> Found:
        found = {name: probe(checked) for name, probe in probes.items()}
        return found | selfcheck.reductions(checked, pair_model, [build.kernel])

    return selfcheck.compared(backend, make)


def check_draws(backend: Any) -> float:
    """The smallest proof that a GPU compiles, runs and rounds as it should."""

    def make(checked: Any) -> Found:
        found = {}
        signs = rearranged_distribution(np.arange(1.0, 11)[:, None], Sampler.SIGNS)
        for errors in (*selfcheck.STEPWISE_ERRORS.values(), signs):
            simulation = Simulation(Model(10, None, errors), (), seed=2**63 + 1)
            found[f"draws ({errors.name})"] = (
                backend.errors(simulation, selfcheck.PATHS)
                if checked is backend
                else draw_errors(simulation, selfcheck.PATHS).T
            )
        return found

    return selfcheck.compared(backend, make)
