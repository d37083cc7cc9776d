"""This is what every process can be asked.

A process turns residuals into a path, and knows its own spread, boundaries and textbook limit. Each
is defined in a file of this folder, and no other code asks which one it has.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntFlag
from functools import reduce
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gpu_cusum._arrays import Array, Floats, Ints, beside
from gpu_cusum._models.asymptotics import Tail, bridge_tail, critical_value
from gpu_cusum._models.intervals import Rule
from gpu_cusum._models.model import Model, Residuals
from gpu_cusum._models.processes import ProcessCode


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The options that shape single processes. `Process.options` names those that one reads."""

    sigma: str = "rms"
    # Each is a share of the rows below 1, and a number of rows from 1 up.
    trim: float = 0.15
    window: float = 0.15
    at: float | None = None
    # This is for the bands of every process.
    side: str = "both"


class Needs(IntFlag):
    """The residuals that a kernel must make. As in kernels/plan.h."""

    NOTHING = 0
    OLS = 1
    RECURSIVE = 2
    BACKWARD = 4


class Process(ABC):
    """`values`, `centre` and `spread` are in working coordinates; `unfold` gives the papers'."""

    name: str
    code: ProcessCode
    tests_for: Literal["coefficients", "variance", "both"] = "coefficients"
    options: tuple[str, ...] = ()
    boundaries: tuple[str, ...] = ("pointwise", "linear", "weighted")
    default_boundary = "pointwise"
    # Those with a textbook distribution. The first is the one that is reported beside every exact
    # test.
    conventional_boundaries: tuple[str, ...] = ("linear", "weighted")
    needs_design = True
    needs = Needs.OLS | Needs.RECURSIVE
    # False if its kernel has tables made from the data's own lags of y.
    follows_lags = True
    support = (-np.inf, np.inf)
    has_path = True
    # True if its published definition takes a symmetric root of X'X, which mixes the regressors.
    depends_on_units = False
    # True if the shape of its distribution moves slowly, so that bounds may be interpolated.
    is_smooth = True
    # True if many paths share one value, so that a band cannot have just any size.
    has_ties = False
    # True if it defines `crossing_chance`.
    has_exact_size = False

    def __init__(self, tuning: Tuning | None = None) -> None:
        self.tuning = tuning or Tuning()

    @abstractmethod
    def values(self, residuals: Residuals) -> Floats:
        """[step, path]"""

    @abstractmethod
    def spread(self, model: Model) -> Floats:
        """About the standard deviation at each step, and exactly zero where the path is fixed."""

    def rows(self, model: Model) -> Ints:
        """The observation, from 0, at which each step stands."""
        return np.arange(model.observations)

    def times(self, model: Model) -> Ints:
        return self.rows(model) + 1

    def steps(self, model: Model) -> int:
        return model.observations

    def centre(self, model: Model) -> Floats:
        return np.zeros(self.steps(model))

    def fractions(self, model: Model) -> Floats:
        times = self.times(model)
        return np.asarray(times / times[-1])

    def rule(self, model: Model) -> Rule:
        """How a pointwise interval divides its level between the tails."""
        return Rule.SYMMETRIC if model.distribution.symmetric else Rule.EQUAL_TAILS

    @property
    def is_never_negative(self) -> bool:
        """The band of such a process spends all of its level on the upper bound."""
        return self.support == (0, np.inf)

    def sides(self, model: Model) -> Ints:
        """A step has 1 if only its upper bound counts, -1 if only the lower, and 0 if both do."""
        steps, side = self.steps(model), {"both": 0, "upper": 1, "lower": -1}[self.tuning.side]
        if not side or self.is_never_negative:
            return np.zeros(steps, int)
        return np.asarray(side * (self.unfold(np.ones(steps)) - self.unfold(np.zeros(steps))), int)

    def is_spherical(self, model: Model) -> bool:
        """Whether values / spread is one coordinate of a random direction at every step."""
        return False

    def reflects(self, model: Model) -> bool:
        """Whether step t and step N - t have the same distribution, in working coordinates."""
        return False

    def unfold(self, values: Floats) -> Floats:
        """Turns working coordinates into the papers', or back. Steps are on the first axis."""
        return values

    def unfold_band(self, band: Floats) -> Floats:
        return np.sort(self.unfold(band.T), axis=1).T

    def objection(self, model: Model) -> str | None:
        """Why it cannot be made on this model."""
        return None

    def notice(self, model: Model, *, by_default: bool) -> str | None:
        """What a user should know of it on this model, with the default boundary or another."""
        return None

    # Its kernel.

    def kernel_tables(self, model: Model) -> tuple[Sequence[ArrayLike], Sequence[ArrayLike]]:
        """What the kernel finds at the track's `settings` and `table`."""
        return (), ()

    def work_floats(self, model: Model) -> int:
        """How much of `paths.work` the kernel uses."""
        return 0

    # Its bands.

    def linear_shape(self, model: Model) -> Floats:
        return np.ones(self.steps(model))

    def pointwise_bounds(self, model: Model, anchors: Ints) -> Floats | None:
        """[lower or upper, anchor, knot] at `pointwise.knot_deviates`, if known in closed form."""
        return None

    def crossing_chance(self, lower: Floats, upper: Floats, fineness: int) -> float:
        """The size of a printed band under normal errors, by quadrature of this fineness."""
        raise NotImplementedError

    def untied(self) -> tuple["Process", Floats | float]:
        """A process with no ties, and by how much at most it differs from this one."""
        return self, 0.0

    def printed_band(
        self, model: Model, band: Floats, live: np.typing.NDArray[np.bool_], boundary: str
    ) -> Floats:
        """The band in the papers' coordinates. NaN marks a step that is free but has no bound."""
        if boundary != "linear":
            band = self._pinned(model, band, live)
        # Straight lines are printed whole, as in the papers, even where S_t cannot reach them.
        if boundary == "pointwise" or self.is_never_negative:
            band = np.clip(band, *self.support)
        return self.unfold_band(band)

    def _pinned(self, model: Model, band: Floats, live: np.typing.NDArray[np.bool_]) -> Floats:
        return np.where(live, band, np.where(self.spread(model) == 0, self.centre(model), np.nan))

    def unit(self, model: Model) -> Floats | float:
        """What one in working coordinates is as it is printed, at each step."""
        return 1.0

    def drawn_band(self, band: Floats, boundary: str) -> Floats:
        """A printed band as a figure shows it."""
        return band

    def drawn_from(self, steps: int) -> tuple[Floats, str]:
        """What a figure takes off the path and its bands, and the words that say so."""
        return np.zeros(steps), ""

    # Its textbook test.

    @property
    def conventional_boundary(self) -> str:
        return self.conventional_boundaries[0]

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        """Turns the score on the boundary's scaled family into the textbook p-value."""
        return bridge_tail(boundary, nu, bridges=1)

    def conventional_value(self, model: Model, boundary: str, nu: float, alpha: float) -> float:
        return critical_value(self.conventional_tail(model, boundary, nu), alpha)

    # What it says of a break.

    def break_rows(self, model: Model, values: Floats, conventional_scores: Floats) -> Ints | None:
        """The last row before the break, by series. None stands for the least-squares date."""
        return None

    def joint_verdict(self, rejects: Mapping[str, bool]) -> tuple[str, str] | None:
        """What moved, and a clause that says so, if its family can tell from several tests."""
        return None


class Formula(Process):
    """One that is written once, as array code from which its kernel is generated.

    Its `formula` takes the residuals and then its `arguments`, and gives the [step, path] values.
    An argument is annotated as an `int` from 1, a `float`, `Ints` with one for each observation, or
    `Floats` with a weight for each recursive residual. `arguments` gives several rows of those
    weights, and the process is the largest of their paths.
    """

    formula: Callable[..., Floats]
    # How many arrays its kernel stores at once, which the build checks.
    columns = 0

    def arguments(self, model: Model) -> tuple[Any, ...]:
        return ()

    def values(self, residuals: Residuals) -> Floats:
        def choices(own: Any) -> Any:
            if not np.ndim(own):
                return [own]
            return beside(residuals.errors, np.atleast_2d(own), int if own.ndim == 1 else None)

        rows = product(*map(choices, self.arguments(residuals.model)))
        return reduce(np.maximum, (self.formula(residuals, *row) for row in rows))

    def kernel_tables(self, model: Model) -> tuple[Sequence[ArrayLike], Sequence[ArrayLike]]:
        """The count of rows, and then each argument or its place, come first among the ints."""
        arguments = [np.asarray(own) for own in self.arguments(model)]
        first = [max((len(own) for own in arguments if own.ndim == 2), default=1)]
        ints, reals = list[Array](), list[Array]()
        for own in arguments:
            if own.dtype.kind == "i" and not own.ndim:
                first.append(int(own))
                continue
            parts, start = (ints, 1 + len(arguments)) if own.dtype.kind == "i" else (reals, 0)
            first.append(start + sum(part.size for part in parts))
            parts.append(own)
        return [first, *ints], reals

    def work_floats(self, model: Model) -> int:
        before = (len(model.lags) + 3 if model.lags else 1) * (Needs.BACKWARD in self.needs)
        return before * model.height + self.columns * (model.height + 1)


class StraightLined(Process):
    """One that is judged by the shape of its textbook's line, unless asked otherwise."""

    boundaries: tuple[str, ...] = ("pointwise", "linear")
    conventional_boundaries: tuple[str, ...] = ("linear",)
    default_boundary = "linear"


class OneSided(StraightLined):
    """One that is never negative."""

    support = (0.0, np.inf)

    def rule(self, model: Model) -> Rule:
        return Rule.SYMMETRIC


class OneStep(StraightLined):
    """A single statistic, which stands at the last row."""

    has_path = False

    def rows(self, model: Model) -> Ints:
        return np.array([model.observations - 1])

    def steps(self, model: Model) -> int:
        return 1

    def spread(self, model: Model) -> Floats:
        return np.ones(1)


class RecursiveProcess(Process):
    """One with a step for each recursive residual, so that a length is all that it needs."""

    needs_design = False
    needs = Needs.RECURSIVE

    def rows(self, model: Model) -> Ints:
        return model.design.residual_rows if model.design else np.arange(model.length)

    def times(self, model: Model) -> Ints:
        return np.arange(1, model.length + 1)

    def steps(self, model: Model) -> int:
        return model.length


class RecursiveResiduals(RecursiveProcess, Formula):
    """No test: it lets the self-check compare the backends' draws themselves."""

    name, code = "residuals", ProcessCode.RESIDUALS

    def formula(self, residuals: Residuals) -> Floats:
        return residuals.recursive

    def spread(self, model: Model) -> Floats:
        return np.ones(model.length)
