"""Our statistics that are array code also run uncompiled under CuPy, as small jobs do."""

import numpy as np
import pytest

from gpu_cusum import break_test, cointegration_test, find_breaks, find_bubbles, unit_root_test

GENERATOR = np.random.default_rng(0)
NOISE, COUNTS = GENERATOR.standard_normal((30, 3)), GENERATOR.poisson(4, 30)
WALKS = NOISE.cumsum(axis=0)
ROOT = {"compile": False, "lags": "aic"}


def limit(result):
    return result.series[0].tests[0].critical_value


JOBS = {
    "adf": lambda **job: unit_root_test(WALKS[:, 0], **ROOT, **job).critical_value,
    "zivot-andrews": lambda **job: (
        unit_root_test(WALKS[:, 0], shift="both", **ROOT, **job).critical_value
    ),
    "gregory-hansen": lambda **job: (
        cointegration_test(WALKS[:, 0], WALKS[:, 1], shift="level", **ROOT, **job).critical_value
    ),
    "gsadf": lambda **job: find_bubbles(WALKS[:, 0], compile=False, **job).critical_value,
    "kinks": lambda **job: find_breaks(NOISE[:, 0], kinks=True, **job).pvalue,
    "scores": lambda **job: limit(break_test(COUNTS, family="poisson", robust=False, **job)),
    "common": lambda **job: limit(break_test(NOISE, common=True, **job)),
}


@pytest.mark.parametrize("name", JOBS)
def test_the_device_gives_numpys_values(name, emulate):
    machine = emulate()
    there, here = (JOBS[name](paths=39, backend=own) for own in ("cupy", "numpy"))
    assert "draws" in [launch[0] for launch in machine.launches]
    assert there == pytest.approx(here, rel=1e-4)
