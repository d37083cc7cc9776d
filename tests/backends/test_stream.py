"""The random stream: known answers, and the laws of what is drawn from it."""

import ctypes
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gpu_cusum._backends import native as library
from gpu_cusum._backends.native import NativeBackend
from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._backends.stream import draw_errors, philox
from gpu_cusum._models.errors import NORMAL, named_distribution, resampled_distribution
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes.base import RecursiveResiduals
from tests import naive
from tests.support import CHANCE, Z

# Counter, key and output, from Random123 (Salmon, Moraes, Dror and Shaw 2011).
KNOWN_ANSWERS = [
    ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([2**32 - 1] * 4, [2**32 - 1] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


def drawing(length=8, distribution=NORMAL, seed=0, purpose=Purpose.MAIN):
    return Simulation(Model(length, None, distribution), (RecursiveResiduals(),), seed, purpose)


@pytest.fixture(params=["numpy", "native"])
def draw(request):
    with closing(NativeBackend(2, 2**28)) as native:
        source = draw_errors if request.param == "numpy" else native.trajectories
        yield lambda paths, **options: source(drawing(**options), paths).astype(float)


@pytest.mark.parametrize(("counter", "key", "output"), KNOWN_ANSWERS)
def test_known_answers(counter, key, output):
    assert naive.philox(counter, key) == output
    words = philox([np.array([word], np.uint32) for word in counter], key[0] + (key[1] << 32))
    assert np.ravel(words).tolist() == output
    for instruction_set in library.instruction_sets():
        found = (ctypes.c_uint32 * 4)()
        library.load_library(instruction_set).philox_block(
            (ctypes.c_uint32 * 4)(*counter), (ctypes.c_uint32 * 2)(*key), found
        )
        assert list(found) == output


@given(st.integers(0, 2**64 - 1), st.sampled_from(Purpose), st.integers(0, 2**62))
def test_a_draw_is_a_function_of_its_counter(seed, purpose, path):
    found = draw_errors(drawing(11, seed=seed, purpose=purpose), range(path, path + 1))
    assert found[:, 0] == pytest.approx(naive.normals(seed, purpose, path, 11), abs=1e-4)


def test_kernels_draw_the_same_words(kernels):
    """A pool of 2^16 values shows the top half of every word exactly."""
    distribution, paths = resampled_distribution(np.arange(2.0**16)), range(2**32 - 20, 2**32 + 20)
    found = kernels.trajectories(drawing(9, distribution, 2**63 + 5, Purpose.POWER), paths)
    words = np.array([naive.words(2**63 + 5, 4, path, 9)[:9] for path in paths]).T
    assert np.array_equal(found, distribution.table[words >> 16])


@pytest.mark.slow
def test_moments_and_tails(draw):
    x = draw(range(1_000_000))
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        powers = np.prod([x] * power, axis=0)
        assert abs(powers.mean() - mean) < Z * np.sqrt(variance / x.size)
        assert abs(powers.mean(axis=1) - mean).max() < Z * np.sqrt(variance / x.shape[1])
    edges = [-np.inf, *np.linspace(-4.5, 4.5, 91), np.inf]
    expected = x.size * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(x, edges)[0], expected).pvalue > CHANCE


@pytest.mark.parametrize("field", ["step", "block", "path", "high path", "purpose", "seed", "key"])
def test_independence_along_each_field(draw, field):
    paths = range(100_000)
    x = draw(paths)
    first, second = {
        "step": lambda: (x[:-1], x[1:]),
        "block": lambda: (x[:4], x[4:]),
        "path": lambda: (x[:, :-1], x[:, 1:]),
        "high path": lambda: (x, draw(range(2**32, 2**32 + len(paths)))),
        "purpose": lambda: (x, draw(paths, purpose=Purpose.SIZE)),
        "seed": lambda: (x, draw(paths, seed=1)),
        "key": lambda: (x, draw(paths, seed=2**32)),
    }[field]()
    for a, b in [(first, second), (first**2, second**2)]:
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < Z / np.sqrt(a.size)
    deciles = stats.norm.ppf(np.linspace(0, 1, 11))
    table = np.histogram2d(first.ravel(), second.ravel(), [deciles, deciles])[0]
    assert stats.chi2_contingency(table).pvalue > CHANCE


@pytest.mark.parametrize(
    ("name", "distribution"),
    [
        ("t:5", stats.t(5)),
        ("chi2:1", stats.chi2(1)),
        ("laplace", stats.laplace()),
        ("beta:2:5", stats.beta(2, 5)),
    ],
)
def test_named_laws_out_to_their_tails(draw, name, distribution):
    x = (
        draw(range(250_000), distribution=named_distribution(name)).ravel() * distribution.std()
        + distribution.mean()
    )
    tail = [0, 1e-5, 1e-4, 1e-3] if name != "chi2:1" else [0]  # its lowest values are all -0.7071
    shares = np.array([*tail, *np.linspace(0.01, 0.99, 50), 0.999, 0.9999, 0.99999, 1])
    counts = np.histogram(x, [-np.inf, *distribution.ppf(shares[1:-1]), np.inf])[0]
    assert stats.chisquare(counts, x.size * np.diff(shares)).pvalue > CHANCE
