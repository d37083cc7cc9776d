"""SciPy's special functions, imported on first use.

That import is a third of the start-up. With two or more replications, Tanizaki's default bands
need only a few values of the functions below, which the standard library has.
"""

import math
from functools import lru_cache
from importlib import import_module
from statistics import NormalDist
from typing import Any

import numpy as np

from gpu_cusum._arrays import Floats


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(import_module("scipy.special"), name)


def normal_cdf(x: Floats) -> Floats:
    """For a few values. `ndtr` is for many."""
    return np.asarray(np.vectorize(math.erfc, [float])(-x / math.sqrt(2)) / 2)


def normal_quantile(share: Floats | float) -> Floats:
    """For a few values, strictly between 0 and 1. `ndtri` is for many."""
    return np.asarray(np.vectorize(NormalDist().inv_cdf, [float])(share))


@lru_cache(maxsize=4)
def log_factorials(n: int) -> Floats:
    """Of 0 to n."""
    return np.fromiter(map(math.lgamma, range(1, n + 2)), float, n + 1)
