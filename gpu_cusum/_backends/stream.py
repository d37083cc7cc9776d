"""The random stream as array operations. kernels/stream.h mirrors this.

Philox4x32-10 is keyed by the seed. Its counter is (low word of the path, step // 4, high word of
the path, purpose), and its four outputs serve four consecutive steps.
"""

import numpy as np

from gpu_cusum._arrays import Array, Floats
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._statistics.laws import TABLE_ORIGIN_BITS, TABLE_STEP_BITS, TAIL_SIZE, Law, Sampler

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
    for _ in range(10):
        high0, low0 = _multiply(c0, 0xD2511F53)
        high2, low2 = _multiply(c2, 0xCD9E8D57)
        c0, c1, c2, c3 = high2 ^ c1, low2, high0 ^ c3, low0
        np.bitwise_xor(c0, low, out=c0)
        np.bitwise_xor(c2, high, out=c2)
        low, high = (low + 0x9E3779B9) & _LOW_WORD, (high + 0xBB67AE85) & _LOW_WORD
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


def _look_up(law: Law, words: Array) -> Floats:
    if law.sampler is Sampler.POOL:
        return law.table[_multiply(words, len(law.table))[0]]
    position = _half_past(words & np.uint32(2**31 - 1)).view(np.uint32) - TABLE_ORIGIN_BITS
    index = ((position >> TABLE_STEP_BITS) + (words >> 31) * TAIL_SIZE).astype(np.intp)
    fraction = (position & (2**TABLE_STEP_BITS - 1)).astype(np.float32) / 2**TABLE_STEP_BITS
    return np.asarray(law.table.take(index) + fraction * np.diff(law.table).take(index))


def draw_errors(simulation: Simulation, paths: range) -> Floats:
    """[step, path] in float32."""
    model = simulation.model
    path = np.arange(paths.start, paths.stop, dtype=np.uint64)[None, :]
    blocks = np.arange(-(-model.observations // 4))[:, None]
    counter = [path & _LOW_WORD, blocks, path >> 32, np.full((1, 1), int(simulation.purpose))]
    words = philox([word.astype(np.uint32) for word in counter], simulation.seed)
    draws = np.empty((len(blocks), 4, len(paths)), np.float32)
    if model.law.is_normal:
        _to_normals(words[0], words[1], draws[:, 0], draws[:, 1])
        _to_normals(words[2], words[3], draws[:, 2], draws[:, 3])
    else:
        for place, word in enumerate(words):
            draws[:, place] = _look_up(model.law, word)
    errors = draws.reshape(-1, len(paths))[: model.observations]
    if model.shift_and_scale is not None:
        shift, scale = (part.astype(np.float32)[:, None] for part in model.shift_and_scale)
        errors = errors * scale + shift
    return errors
