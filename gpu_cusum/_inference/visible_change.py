"""Some series are smooth curves, which any number of breaks only approximates.

Each further break then fits better, and significantly so. What is worth reporting is the breaks
that a reader would see, which are those that explain a visible share of the series.
"""

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.models import autoregression

# A break must explain this share of the variance that is left, and a slope half as much.
_VISIBLE_SHARE = 0.12
# The eye sees no departure below this share of the whole variance, a seventh of its deviation.
_VISIBLE_FLOOR = 0.02
# Residuals that are this autocorrelated even beside the best breaks are a curve, and not noise.
_SMOOTH = 0.58


def is_smooth(residuals: Floats, coefficients: int = 0) -> np.typing.NDArray[np.bool_]:
    """Each of the `coefficients` that were fitted has taken some of the persistence away."""
    persistence = autoregression.persistence(autoregression.burg(residuals, 2))
    return np.asarray(persistence + (1 + persistence) * coefficients / len(residuals) > _SMOOTH)


def sizes(shares: Floats, *, has_lines: bool) -> Floats:
    """From the share of the variance that is left by each count of breaks. The least is best."""
    counts = np.arange(len(shares)).reshape(-1, *[1] * (shares.ndim - 1))
    slopes = (counts + 1) / 2 if has_lines else 0
    return np.asarray(np.log(shares + _VISIBLE_FLOOR) + _VISIBLE_SHARE * (counts + slopes))
