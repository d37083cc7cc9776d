"""Every choice of process, boundary, method, sigma, law and backend is sound, or is refused."""

from itertools import product

import numpy as np
import pytest

from gpu_cusum import InputError, simulate_bounds
from tests.support import PROCESSES, assert_share

PATHS, ALPHA = 4000, 0.2


def has_meaning(process, boundary, method, sigma):
    own = PROCESSES[process]
    return (
        boundary in (own.conventional_boundaries if method == "conventional" else own.boundaries)
        and (sigma == "rms" or "sigma" in own.options)
        and (method != "tanizaki" or boundary == "pointwise")
    )


@pytest.mark.parametrize("method", ["calibrated", "tanizaki", "conventional"])
@pytest.mark.parametrize("errors", ["normal", "t:5", "chi2:1"])
@pytest.mark.slow
def test_every_combination(backend, errors, method):
    boundaries = ("pointwise", "linear", "sqrt", "weighted")
    cases = list(product(PROCESSES, boundaries, ("rms", "centred")))
    # Backends agree path by path, so the slow ones take a share of the cases each time.
    turn = len(errors) + len(method)
    for process, boundary, sigma in cases if backend == "native" else cases[turn % 5 :: 5]:
        job = {"process": process, "boundary": boundary, "method": method, "sigma": sigma}
        size = {"alpha": ALPHA, "paths": PATHS, "replications": 1}
        if not has_meaning(**job):
            with pytest.raises(InputError, match=f"{boundary}|sigma"):
                simulate_bounds("trend:15", errors=errors, backend=backend, **job, **size)
            continue
        band = simulate_bounds("trend:15", errors=errors, backend=backend, **job, **size)[process]
        bounds = np.array([band.lower, band.upper, band.lower_se, band.upper_se])[:, :-1]
        assert np.isfinite(bounds).all(), job
        assert (bounds[0] <= bounds[1]).all(), job
        if method != "conventional":
            assert_share(band.size * PATHS, PATHS, ALPHA, ALPHA * (1 - ALPHA) / PATHS)
