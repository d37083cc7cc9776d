"""Roots are found by the Illinois method of Dowell and Jarratt (1971), for many equations at once.

Every `bounds` and `test` needs a textbook critical value. Importing `scipy.optimize` for it would
lengthen a short job by two fifths, so this is the one routine of SciPy's that is not used.
"""

from collections.abc import Callable

import numpy as np

from gpu_cusum._arrays import Floats

# The method takes about ten steps, and bisection alone would be done within this many.
_MAX_STEPS = 200


def find_roots(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Solves an elementwise function, and gives NaN where it has one sign at `low` and `high`."""
    kept, latest = low, high
    at_kept, at_latest = function(kept), function(latest)
    bracketed = np.sign(at_kept) != np.sign(at_latest)
    for _ in range(_MAX_STEPS):
        apart = np.abs(latest - kept) > 1e-13 * np.abs(latest)
        if not (moving := bracketed & apart & (np.abs(at_latest) > 1e-12)).any():
            break
        # An infinite value says nothing of the distance, so the bracket is then halved.
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.where(np.isinf(at_kept * at_latest), 0.5, at_latest / (at_latest - at_kept))
        new = latest + np.where(moving, share, 0) * (kept - latest)
        at_new = function(new)
        crossed = np.sign(at_new) != np.sign(at_latest)
        kept, at_kept = np.where(crossed, latest, kept), np.where(crossed, at_latest, at_kept / 2)
        latest, at_latest = new, at_new
    return np.where(bracketed, latest, np.nan)
