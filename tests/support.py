"""What several test files need."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gpu_cusum import nile
from gpu_cusum._data.request import DataRequest
from gpu_cusum._data.samples import read_samples
from gpu_cusum._models.processes import REGISTRY, process_named
from gpu_cusum._models.processes.base import Tuning

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
# A right answer misses by this many standard errors once in 150,000 comparisons.
Z = 4.5
CHANCE = 2 * stats.norm.sf(Z)
PROCESSES = {name: process_named(name, Tuning(at=0.5, window=0.3)) for name in REGISTRY}
CUSUM, CUSUMSQ = PROCESSES["cusum"], PROCESSES["cusumsq"]
POSIX = pytest.mark.skipif(os.name != "posix", reason="it needs the signals or the shell of POSIX")
ON_GPUS = [
    "emulated",
    "emulated arrays",
    *(pytest.param(name, marks=pytest.mark.gpu) for name in ("gpu", "gpu arrays")),
]


def need(what, reason):
    """Skips the test, except in CI, where all but a GPU must be present."""
    if not what:
        (pytest.fail if os.environ.get("GPU_CUSUM_CI") else pytest.skip)(reason)


def not_installed(name):
    raise ModuleNotFoundError(name=name)


def assert_share(count, trials, expected, other_variance=0.0):
    """`count` of `trials` is binomial about `expected`, which has a variance of its own."""
    error = np.sqrt(expected * (1 - expected) / trials + other_variance)
    assert abs(count / trials - expected) <= Z * error, f"{count / trials} vs {expected} +- {error}"


def regressors(rows, columns=3, seed=0):
    """A constant, a trend, and noise."""
    noise = np.random.default_rng(seed).standard_normal((rows, columns))
    return np.column_stack([np.ones(rows), np.arange(rows), noise])[:, :columns]


def leaves(band, paths):
    """Which of the [step, path] paths cross. A bound of NaN is no bound."""
    slack = 1e-9
    return ((paths < band.lower[:, None] - slack) | (paths > band.upper[:, None] + slack)).any(0)


def text_of(result):
    """The whole result, to the last bit."""
    return result._rendered("json")


def noise(*shape, seed=1):
    return np.random.default_rng(seed).standard_normal(shape)


def sample_of(y, x=None, **options):
    return read_samples(DataRequest(y=y, x=x, **options)).usable[0]


def _most(trials, share, ruled_out):
    ruled_out = ruled_out or min(2 * share + 0.05, share + 0.15)
    most = stats.binom.isf(0.001, trials, share)
    assert stats.binom.sf(most, trials, ruled_out) >= 0.95, f"too few trials against {ruled_out}"
    return most


def assert_at_most(count, trials, share, ruled_out=None):
    """A true rate of `share` fails once in 1,000 times, and one of `ruled_out` 19 times in 20.

    The trials must be enough for both, or the test fails whatever its count.
    """
    assert count <= _most(trials, share, ruled_out), f"{count} of {trials}"


def assert_at_least(count, trials, share, ruled_out=None):
    assert_at_most(trials - count, trials, 1 - share, ruled_out and 1 - ruled_out)


def assert_seldom(batch, share, ruled_out=None, batches=4):
    """This is `assert_at_most` on the outcomes of `batch(seed=...)`, but stops once they are clear.

    It stops only at a count that would be rare if the whole sample were to fail. So, whatever the
    true rate, it passes at most one in 100 of the samples that the full count would fail.
    """
    outcomes = list(batch(seed=0))
    trials = batches * len(outcomes)
    failing = _most(trials, share, ruled_out) + 1
    for seed in range(1, batches):
        chance = stats.hypergeom.cdf(sum(outcomes), trials, failing, len(outcomes))
        if chance < 0.01 / (batches - 1):
            return
        outcomes += list(batch(seed=seed))
    assert_at_most(sum(outcomes), len(outcomes), share, ruled_out)


def assert_usually(batch, share, ruled_out=None, batches=4):
    def misses(seed):
        return np.logical_not(batch(seed=seed))

    assert_seldom(misses, 1 - share, ruled_out and 1 - ruled_out, batches)


def pooled(batch, *arguments, batches=4):
    """Joins the outcomes of a study's batches, each of which has 50 series."""
    return np.concatenate([np.array(batch(*arguments, seed=seed)) for seed in range(batches)])


MORE = json.loads((DATA / "strucchange-more.json").read_text())


def frame_of(case):
    return nile().reset_index() if case["file"] == "nile.csv" else pd.read_csv(DATA / case["file"])


def references(*kinds):
    """The cases of these kinds among R's values, each with the path of its data."""
    cases = json.loads((DATA / "references" / "values.json").read_text())
    homes = (DATA / "references", DATA, ROOT / "gpu_cusum" / "data")
    return [
        pytest.param(
            case | {"data": next(path for home in homes if (path := home / case["file"]).exists())},
            id=f"{case['what']} {case['y']} {case.get('lags', '')}",
        )
        for case in cases
        if case["what"] in kinds
    ]
