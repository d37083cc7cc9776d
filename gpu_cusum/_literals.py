"""These types list the choices of the public functions, for editors and type checkers.

At run time a choice may also be written in capitals, and a list as text with commas.
"""

from typing import Literal

Backend = Literal["auto", "numpy", "native", "cupy", "cupy-array"]
Boundary = Literal["pointwise", "linear", "sqrt", "weighted"]
Change = Literal["coefficients", "variance"]
Compile = bool | Literal["auto"]
Criterion = Literal["aic", "bic"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma", ".", ","]
Detector = Literal["backward-cusum", "cusum", "cusumsq", "slopes", "ols-cusum", "all"]
Family = Literal["poisson", "binomial"]
Method = Literal["calibrated", "tanizaki", "exact", "conventional"]
MonitorMethod = Literal["calibrated", "conventional"]
RelationShift = Literal["level", "slopes"]
Repeats = Literal["mean", "last", "keep"]
Season = int | Literal["day", "week", "month", "year"]
Selection = Literal["test", "bic", "lwz"]
Side = Literal["both", "upper", "lower"]
Sigma = Literal["rms", "centred", "centered"]
Tail = Literal["upper", "lower", "both"]
TrendShift = Literal["level", "trend", "both"]
