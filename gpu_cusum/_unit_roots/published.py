"""The critical values that the textbooks give, at the levels of 1%, 5% and 10%."""

import numpy as np

from gpu_cusum._models.unit_roots import OF_BUBBLES, RootTest, shortest_window

_LEVELS = (0.01, 0.05, 0.10)
# MacKinnon's (2010) surfaces in powers of 1 / T, by the deterministic terms and the regressors.
# They are as statsmodels has them, except for one at 1% where we follow Stata's egranger.
_SURFACES = {
    (0, 0): (
        (-2.56574, -2.2358, -3.627, 0.0),
        (-1.941, -0.2686, -3.365, 31.223),
        (-1.61682, 0.2656, -2.714, 25.364),
    ),
    (1, 0): (
        (-3.43035, -6.5393, -16.786, -79.433),
        (-2.86154, -2.8903, -4.234, -40.04),
        (-2.56677, -1.5384, -2.809, 0.0),
    ),
    (1, 1): (
        (-3.89644, -10.9519, -22.527, 0.0),
        (-3.33613, -6.1101, -6.823, 0.0),
        (-3.04445, -4.2412, -2.72, 0.0),
    ),
    (1, 2): (
        (-4.29374, -14.4354, -33.195, 47.433),
        (-3.74066, -8.5632, -10.852, 27.982),
        (-3.45218, -6.2143, -3.718, 0.0),
    ),
    (1, 3): (
        (-4.64332, -18.1031, -37.972, 0.0),
        (-4.096, -11.2349, -11.175, 0.0),
        (-3.8102, -8.3931, -4.137, 0.0),
    ),
    (1, 4): (
        (-4.95756, -21.8883, -45.142, 0.0),
        (-4.41519, -14.0405, -12.575, 0.0),
        (-4.13157, -10.7417, -3.784, 0.0),
    ),
    (2, 0): (
        (-3.95877, -9.0531, -28.428, -134.155),
        (-3.41049, -4.3904, -9.036, -45.374),
        (-3.12705, -2.5856, -3.925, -22.38),
    ),
    (2, 1): (
        (-4.32762, -15.4387, -35.679, 0.0),
        (-3.78057, -9.5106, -12.074, 0.0),
        (-3.49631, -7.0815, -7.538, 21.892),
    ),
    (2, 2): (
        (-4.66305, -18.7688, -49.793, 104.244),
        (-4.1189, -11.8922, -19.031, 77.332),
        (-3.83511, -9.0723, -8.504, 35.403),
    ),
    (2, 3): (
        (-4.9694, -22.4694, -52.599, 51.314),
        (-4.42871, -14.5876, -18.228, 39.647),
        (-4.14633, -11.25, -9.873, 54.109),
    ),
    (2, 4): (
        (-5.25276, -26.2183, -59.631, 50.646),
        (-4.71537, -17.3569, -22.66, 91.359),
        (-4.43422, -13.6078, -10.238, 76.781),
    ),
}
# Zivot and Andrews (1992), in the limit.
_ZIVOT_ANDREWS = {
    "level": (-5.34, -4.80, -4.58),
    "trend": (-4.93, -4.42, -4.11),
    "both": (-5.57, -5.08, -4.82),
}
# Gregory and Hansen (1996, table 1), in the limit, by the shift, the terms and the regressors.
_GREGORY_HANSEN = {
    ("level", 1, 1): (-5.13, -4.61, -4.34),
    ("level", 2, 1): (-5.45, -4.99, -4.72),
    ("slopes", 1, 1): (-5.47, -4.95, -4.68),
    ("level", 1, 2): (-5.44, -4.92, -4.69),
    ("level", 2, 2): (-5.80, -5.29, -5.03),
    ("slopes", 1, 2): (-5.97, -5.50, -5.23),
}
# Phillips, Shi and Yu (2015, table 1), at 5% and with their shortest window.
_BUBBLE_LENGTHS = (100, 200, 400, 800, 1600)
_BUBBLES = {"sadf": (1.30, 1.40, 1.49, 1.53, 1.57), "gsadf": (2.00, 2.08, 2.20, 2.34, 2.41)}


def published_value(
    test: RootTest, rows: int, regressors: int, lags: int, alpha: float
) -> float | None:
    """There is none at other levels, or for a model that the tables lack."""
    if alpha not in _LEVELS:
        return None
    if test.name in OF_BUBBLES:
        is_tabled = _BUBBLE_LENGTHS[0] <= rows <= _BUBBLE_LENGTHS[-1] and alpha == 0.05
        if not is_tabled or test.window not in (None, shortest_window(rows)):
            return None
        return float(np.interp(np.log(rows), np.log(_BUBBLE_LENGTHS), _BUBBLES[test.name]))
    if test.has_shift:
        key = (test.shift, test.terms, regressors)
        values = _GREGORY_HANSEN.get(key) if regressors else _ZIVOT_ANDREWS[test.shift]
        return values[_LEVELS.index(alpha)] if values else None
    if not (surfaces := _SURFACES.get((test.terms, regressors))):
        return None
    # As in statsmodels, T is the rows of the ADF regression, and for cointegration all but one.
    length = rows - 1 - (0 if regressors else lags)
    return float(np.polyval(surfaces[_LEVELS.index(alpha)][::-1], 1 / length))
