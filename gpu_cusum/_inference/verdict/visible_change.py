"""Some series are smooth curves, which any number of breaks only approximates.

Each further break then fits better, and significantly so. What is worth reporting is the breaks
that a reader would see, which are those that explain a visible share of the series.
"""

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._inference.verdict.thresholds import thresholds
from gpu_cusum._statistics.models import autoregression


def is_smooth(residuals: Floats, coefficients: int = 0) -> np.typing.NDArray[np.bool_]:
    """Each of the `coefficients` that were fitted has taken some of the persistence away."""
    persistence = autoregression.persistence(autoregression.burg(residuals, 2))
    return np.asarray(
        persistence + (1 + persistence) * coefficients / len(residuals) > thresholds().smooth
    )


def sizes(shares: Floats, *, has_lines: bool) -> Floats:
    """Scores each count of breaks by the share of the variance that it leaves. Least is best."""
    counts = np.arange(len(shares)).reshape(-1, *[1] * (shares.ndim - 1))
    slopes = (counts + 1) / 2 if has_lines else 0
    return np.asarray(
        np.log(shares + thresholds().visible_floor) + thresholds().visible_share * (counts + slopes)
    )
