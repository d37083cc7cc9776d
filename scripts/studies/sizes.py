"""Power of every process against each kind of break, and the true size of the textbook tests."""

import warnings

import numpy as np
from harness import heading, percent, row

from gpu_cusum import break_test, simulate_bounds
from gpu_cusum._models.processes import REGISTRY

ROWS, LENGTHS = 100, (20, 50, 200)


def power():
    """On 4,000 series from NumPy's generator, with a regressor whose mean is zero."""
    generator, t = np.random.default_rng(0), np.arange(ROWS)[:, None]
    x, errors = generator.standard_normal((ROWS, 1)), generator.standard_normal((ROWS, 4000))
    x = (x - x.mean()) / x.std()
    cases = {
        "Early": errors + (t >= 15),
        "Middle": errors + 0.7 * (t >= 50),
        "Late": errors + 1.5 * (t >= 93),
        "Double": errors + ((t >= 40) & (t < 60)),
        "Slope": errors + 0.7 * x * (t >= 50),
        "Variance": errors * np.where(t >= 50, 1.5, 1),
    }
    found = [break_test(y, x, process="all", at=50, robust=False) for y in cases.values()]
    heading("Process", *cases)
    for name in REGISTRY:
        row(f"`{name}`", *(percent([series[name].reject for series in own], 0) for own in found))


def conventional_sizes():
    job = {"process": "all", "method": "conventional", "alpha": 0.05, "replications": 5}
    cases = [f"{design}:{length}" for design in ("constant", "trend") for length in LENGTHS]
    found = [simulate_bounds(case, **job) for case in cases]
    heading("Process", *cases)
    for name in REGISTRY:
        row(f"`{name}`", *(f"{100 * own[name].size:.1f}" for own in found))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    power()
    conventional_sizes()
