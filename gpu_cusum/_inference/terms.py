"""The terms on which series are judged: their errors, the level, and the paths."""

from dataclasses import dataclass

from gpu_cusum import _options as options
from gpu_cusum._errors import InputError
from gpu_cusum._statistics.laws import Law, named_law

FROM_DATA = ("residuals", "robust")


@dataclass(frozen=True, kw_only=True)
class Terms:
    """How series are to be judged."""

    errors: Law | str  # or "residuals" or "robust"
    alpha: float
    paths: int
    robust: bool
    order: int | None

    @property
    def law_name(self) -> str:
        return self.errors if isinstance(self.errors, str) else self.errors.name


def error_law(errors: str) -> Law:
    if not isinstance(errors, str):
        raise InputError("errors must be the name of a law, such as 'normal', 't:5' or 'chi2:1'")
    if (word := errors.strip().lower()) in FROM_DATA:
        raise InputError(
            f"errors {word!r} are fitted to the residuals only in a test of your data, and there "
            "is none here: name a law, such as normal or t:5"
        )
    return named_law(errors)


def errors_of_data(errors: str) -> Law | str:
    """A named law, or the name of a way to fit the errors to the data."""
    word = str(errors).strip().lower()
    return word if word in FROM_DATA else error_law(errors)


def robust_terms(errors: str, alpha: float, paths: options.Count, order: int | None) -> Terms:
    """Of a command whose errors are robust or of a named law."""
    level, count = options.level_and_paths(alpha, paths)
    law = errors_of_data(errors)
    if law == "residuals":
        raise InputError("errors 'residuals' is for test alone: here 'robust' resamples them")
    if order is not None and law != "robust":
        raise InputError("ar_order shapes robust errors, which are not in use")
    order = None if order is None else options.count("ar_order", order, 0, options.MOST_ORDER)
    return Terms(errors=law, alpha=level, paths=count, robust=law == "robust", order=order)
