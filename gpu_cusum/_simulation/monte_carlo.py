"""This is the binomial standard error that sizes, powers and p-values share."""

import numpy as np

from gpu_cusum._arrays import Floats, Ints


def share_error(count: Ints, paths: int | Ints) -> Floats:
    """The standard error of count / paths. None seen is still uncertain, by about one."""
    rarer = np.maximum(1, np.minimum(count, paths - count)) / (paths + 1)
    return np.asarray(np.sqrt(rarer * (1 - rarer) / paths))
