"""These options say how series are judged: their errors, the level, and the paths.

The errors are a named distribution, or are fitted to the data.
"""

from dataclasses import dataclass

from gpu_cusum import _options as options
from gpu_cusum._errors import InputError, option_name
from gpu_cusum._statistics.models.distributions import ErrorDistribution, named_distribution

FROM_DATA = ("residuals", "robust")


@dataclass(frozen=True, kw_only=True)
class InferenceOptions:
    """How series are to be judged."""

    errors: ErrorDistribution | str  # or "residuals" or "robust"
    alpha: float
    paths: int
    robust: bool
    ar_order: int | None
    keep_outliers: bool = False

    @property
    def errors_name(self) -> str:
        return self.errors if isinstance(self.errors, str) else self.errors.name


def error_distribution(errors: str) -> ErrorDistribution:
    if not isinstance(errors, str):
        raise InputError(
            f"{option_name('errors')} must be the name of a law, such as 'normal', 't:5' or "
            "'chi2:1': a distribution itself is only for a function of your own"
        )
    if (word := errors.strip().lower()) in FROM_DATA:
        raise InputError(
            f"{option_name('errors')} {word!r} are fitted to the residuals only in a test of your "
            "data, and there is none here: name a law, such as normal or t:5"
        )
    return named_distribution(errors)


def errors_of_data(errors: str) -> ErrorDistribution | str:
    """A named distribution, or the name of a way to fit the errors to the data."""
    word = str(errors).strip().lower()
    return word if word in FROM_DATA else error_distribution(errors)


def robust_options(
    errors: str, alpha: float, paths: options.Count, order: int | None, keep_outliers: bool = False
) -> InferenceOptions:
    """Checks the options of a command whose errors are robust or of a named distribution."""
    level, count = options.level_and_paths(alpha, paths)
    distribution = errors_of_data(errors)
    if distribution == "residuals":
        raise InputError(
            f"{option_name('errors')} 'residuals' is for test alone: here 'robust' resamples them"
        )
    if order is not None and distribution != "robust":
        raise InputError(f"{option_name('ar_order')} shapes robust errors, which are not in use")
    if (keep_outliers := options.flag("keep_outliers", keep_outliers)) and distribution != "robust":
        raise InputError(
            f"{option_name('keep_outliers')} is for robust errors, and under a named distribution "
            "no row is set aside"
        )
    order = None if order is None else options.count("ar_order", order, 0, options.MAX_AR_ORDER)
    return InferenceOptions(
        errors=distribution,
        alpha=level,
        paths=count,
        robust=distribution == "robust",
        ar_order=order,
        keep_outliers=keep_outliers,
    )
