"""The random stream as array operations. kernels/stream.h mirrors it.

Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011) is keyed by the seed. Its counter is (low word of
the path, step // 4, high word of the path, purpose), and its four outputs serve four consecutive
steps. Normal errors come from Box and Muller's transform, and others from a table.
"""

from typing import Any, cast

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints, beside, namespace
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._models.errors import (
    TABLE_ORIGIN_BITS,
    TABLE_STEP_BITS,
    TAIL_SIZE,
    ErrorDistribution,
    Sampler,
)
from gpu_cusum._models.model import Residuals

# The multipliers of a round, and what each round adds to the two words of the key.
PHILOX_M0, PHILOX_M1 = 0xD2511F53, 0xCD9E8D57
PHILOX_W0, PHILOX_W1 = 0x9E3779B9, 0xBB67AE85
PHILOX_ROUNDS = 10
_LOW_WORD = 0xFFFFFFFF
_HIGH = 1 if np.little_endian else 0


def _multiply(words: Array, factor: int) -> tuple[Array, Array]:
    """The high and low words of the product."""
    halves = np.multiply(words, np.uint64(factor), dtype=np.uint64).view(np.uint32)
    return halves[..., _HIGH::2], halves[..., 1 - _HIGH :: 2]


def philox(counter: list[Array], key: int) -> list[Array]:
    """The counter's four uint32 arrays broadcast against each other."""
    c0, c1, c2, c3 = counter
    low, high = key & _LOW_WORD, key >> 32
    for _ in range(PHILOX_ROUNDS):
        high0, low0 = _multiply(c0, PHILOX_M0)
        high2, low2 = _multiply(c2, PHILOX_M1)
        c0, c1, c2, c3 = high2 ^ c1, low2, high0 ^ c3, low0
        np.bitwise_xor(c0, low, out=c0)
        np.bitwise_xor(c2, high, out=c2)
        low, high = (low + PHILOX_W0) & _LOW_WORD, (high + PHILOX_W1) & _LOW_WORD
    return [c0, c1, c2, c3]


def _half_past(words: Array) -> Floats:
    """A word below 2^31, plus one half."""
    return words.view(np.int32).astype(np.float32) + np.float32(0.5)


def _to_normals(reach: Array, turn: Array, first: Floats, second: Floats) -> None:
    radius = np.sqrt(np.float32(-2) * np.log(_half_past(reach >> 1) * np.float32(2.0**-31)))
    angle = (turn << 1).view(np.int32).astype(np.float32) * np.float32(np.pi * 2.0**-32)
    np.multiply(radius, np.cos(angle), out=first)
    np.multiply(radius, np.sin(angle), out=second)
    first.view(np.uint32)[...] ^= turn & np.uint32(2**31)


def _look_up(distribution: ErrorDistribution, words: Array) -> Floats:
    table = beside(words, distribution.table, np.float32)
    if distribution.sampler is Sampler.POOL:
        return table[_multiply(words, len(table))[0]]
    position = _half_past(words & np.uint32(2**31 - 1)).view(np.uint32) - TABLE_ORIGIN_BITS
    index = ((position >> TABLE_STEP_BITS) + (words >> 31) * TAIL_SIZE).astype(np.intp)
    fraction = (position & (2**TABLE_STEP_BITS - 1)).astype(np.float32) / 2**TABLE_STEP_BITS
    tabled = table.take(index) + fraction * np.diff(table).take(index)
    if distribution.polynomials is None:
        return cast(Floats, tabled)
    # The largest may have been rounded up into an octave of its own.
    position = np.minimum(position, 32 * 2**23 - 1)
    octave = (position >> 23).astype(np.intp) - 32 + distribution.polynomials.shape[1]
    within = (position & (2**23 - 1)).astype(np.float32) / 2**23 - np.float32(0.5)
    fitted = np.zeros_like(within)
    nearest = np.maximum(octave, 0)
    for terms in beside(table, distribution.polynomials):
        fitted *= within
        fitted += terms.take(nearest)
    fitted.view(np.uint32)[...] ^= words & np.uint32(2**31)
    return np.where(octave < 0, tabled, fitted)


def _words(simulation: Simulation, path: Array, attempt: int) -> list[Array]:
    blocks = namespace(path).arange(-(-simulation.model.observations // 4))[:, None]
    purpose = namespace(path).full((1, 1), simulation.purpose + (attempt << 8))
    counter = [path[None] & _LOW_WORD, blocks, path[None] >> 32, purpose]
    return philox([word.astype(np.uint32) for word in counter], simulation.seed)


def _rearranged(sampler: Sampler, values: Floats, words: Array) -> Floats:
    if sampler is Sampler.SIGNS:
        return np.where(words >> 31, -values, values)
    # Fisher and Yates's shuffle, from the inside out.
    shuffled, paths = np.zeros_like(values), namespace(words).arange(words.shape[1])
    for step, word in enumerate(words):
        other = _multiply(word, step + 1)[0]
        shuffled[step] = shuffled[other, paths]
        shuffled[other, paths] = values[step]
    return shuffled


def _draws(simulation: Simulation, series: Ints, path: Array, attempt: int = 0) -> Floats:
    distribution, count = simulation.model.distribution, simulation.model.observations
    if distribution.sampler > Sampler.POOL:
        # Every series has the same words.
        distinct, place = np.unique(path, return_inverse=True)
        by_step = np.stack(_words(simulation, distinct, attempt), axis=1).reshape(-1, len(distinct))
        own_words = by_step[:count].take(place, axis=1)
        values = beside(path, distribution.table.T, np.float32).take(series, axis=1)
        return _rearranged(distribution.sampler, values, own_words)
    words = _words(simulation, path, attempt)
    draws: Floats = namespace(path).empty((len(words[0]), 4, len(path)), np.float32)
    if distribution.is_normal:
        _to_normals(words[0], words[1], draws[:, 0], draws[:, 1])
        _to_normals(words[2], words[3], draws[:, 2], draws[:, 3])
    else:
        for index, word in enumerate(words):
            draws[:, index] = _look_up(distribution, word)
    return draws.reshape(-1, len(path))[:count]


def draw_errors(simulation: Simulation, paths: range | Ints, xp: Any = np) -> Floats:
    """[step, path] in float32, in the array library `xp`."""
    model, (series, path) = simulation.model, simulation.series_and_paths(paths, xp)
    errors = _draws(simulation, series, path)
    for attempt in range(1, model.distribution.redraws + 1):
        if not (constant := (errors == errors[0]).all(axis=0)).any():
            break
        errors[:, constant] = _draws(simulation, series[constant], path[constant], attempt)
    if model.shift_and_scale is not None:
        shift, scale = (beside(errors, part[:, None]) for part in model.shift_and_scale)
        errors = errors * scale + shift
    return errors


def draw_residuals(simulation: Simulation, paths: range, xp: Any = np) -> Residuals:
    series = simulation.series_and_paths(paths)[0] if simulation.each else np.zeros(len(paths), int)
    return Residuals.simulated(simulation.model, draw_errors(simulation, paths, xp), series)
