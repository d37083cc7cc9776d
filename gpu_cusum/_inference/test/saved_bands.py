"""`test` can judge data by bands that were saved, in the place of simulating.

The file fixes the processes, their options and the errors. It must be of the data's own length or
design, since bands of any other have an unknown size.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_cusum import _options as options
from gpu_cusum._display import words
from gpu_cusum._errors import InputError, as_typed, option_name
from gpu_cusum._inference.options import errors_of_data
from gpu_cusum._inference.selection import ProcessSelection
from gpu_cusum._inputs.designs import read_subject
from gpu_cusum._results.base import Result
from gpu_cusum._results.bounds.records import Band
from gpu_cusum._results.bounds.result import BoundsResult
from gpu_cusum._results.bounds.table import BoundsTable
from gpu_cusum._results.loading import read_result
from gpu_cusum._statistics.bands.boundaries import BOUNDARIES
from gpu_cusum._statistics.models.design import Design


def _as_saved(name: str, value: Any) -> Any:
    """An option in the form in which settings hold it."""
    if name == "errors":
        return getattr(errors := errors_of_data(value), "name", errors)
    if name == "sigma":
        return options.choice(name, value, ("rms", "centred", "centered")).replace("tered", "tred")
    return options.number(name, value) if name == "nu" else options.share_or_rows(name, value)


def _same_span(first: Design, second: Design) -> bool:
    remainder = first.basis - second.basis @ (second.basis.T @ first.basis)
    return bool(np.abs(remainder).max() < 1e-9)


class SavedBands:
    def __init__(self, source: Any) -> None:
        if not isinstance(source, Result | str) and not hasattr(source, "__fspath__"):
            raise InputError(
                f"{option_name('bands')} must be the result of `simulate_bounds` or "
                "`bounds_table`, or a file that holds one as JSON"
            )
        saved = source if isinstance(source, Result) else read_result(source)
        if not isinstance(saved, BoundsResult | BoundsTable):
            raise InputError(f"{option_name('bands')} holds a result of {saved.kind}, not bands")
        self._entries = saved.entries if isinstance(saved, BoundsTable) else (saved,)
        self.settings = saved.settings

    def _contradiction(self, name: str, value: object, held: object) -> InputError:
        return InputError(
            f"{as_typed(name, value)} contradicts the saved bands, which have {held}: leave it "
            "out, or make other bands"
        )

    def _processes(self, given: Any) -> tuple[str, ...]:
        held, functions = self.settings["process"], self.settings.get("functions") or ()
        names = ["all"] if given is None else options.listed("process", given)
        asked = [str(name).lower() for name in names]
        for name in held if "all" in asked else asked:
            if name in functions:
                raise InputError(
                    f"the saved band of {name} is of a function of your own, which a test cannot "
                    "apply to data: judge your path with `band.first_crossing`"
                )
            if name not in held:
                raise self._contradiction("process", name, words.listed(held))
        return tuple(held if "all" in asked else asked)

    def _level(self, given: Any) -> float:
        held = self.settings["alpha"]
        asked = options.alphas(held if given is None and len(held) == 1 else given or 0.05)
        levels = [level for level in held if math.isclose(level, asked[0])]
        if len(asked) > 1 or not levels:
            shown = f"the levels {words.listed([f'{level:g}' for level in held])}"
            if given is None or len(asked) > 1:
                raise InputError(
                    f"the saved bands have {shown}: give one as {option_name('alpha')}"
                )
            raise self._contradiction("alpha", asked[0], shown)
        return float(levels[0])

    def agreed(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The options that the file fixes. None stands for one that the user did not give."""
        agreed: dict[str, Any] = {
            "process": self._processes(given["process"]),
            "alpha": self._level(given["alpha"]),
        }
        for name in ("errors", "sigma", "nu", "trim", "window"):
            agreed[name] = held = self.settings.get(name)
            if given[name] is not None and _as_saved(name, given[name]) != held:
                raise self._contradiction(name, given[name], held or f"no {name}")
        if given["boundary"] is not None:
            asked = options.choice("boundary", given["boundary"], BOUNDARIES)
            for band in self._entries[0]:
                if band.process in agreed["process"] and band.boundary != asked:
                    held = f"the {band.boundary} boundary for {band.process}"
                    raise self._contradiction("boundary", asked, held)
        return agreed

    def _entry(self, design: Design, selection: ProcessSelection) -> BoundsResult:
        rows, count, settings = design.observations, design.regressors, self.settings
        if settings["length"] is not None:
            by_length = {entry.settings["length"]: entry for entry in self._entries}
            if rows - count in by_length:
                return by_length[rows - count]
            nearest = sorted(sorted(by_length, key=lambda n: abs(n - rows + count))[:2])
            held = words.listed([f"{length:,}" for length in nearest])
            raise InputError(
                f"the data have a length of {rows - count:,}, which is {rows:,} observations less "
                f"{count} coefficient(s), but the {'nearest ' * (len(by_length) > 2)}saved bands "
                f"are of length {held}"
            )
        regressors = words.regressors(settings["regressors"])
        if (rows, count) != (settings["observations"], len(settings["regressors"])):
            raise InputError(
                f"the saved bands are of another design: {settings['observations']:,} observations "
                f"on {regressors}, where the data have {rows:,} on {words.regressors(design.names)}"
            )
        # Most processes see only the span of the regressors, so that years serve as a trend.
        named = settings["design"] if ":" in str(settings["design"]) else None
        by_span = count == 1 or not any(p.depends_on_units for p in selection.processes)
        if design.digest != settings["design_digest"] and not (
            by_span
            and named == f"{'constant' if count == 1 else 'trend'}:{rows}"
            and (saved := read_subject(named, intercept=True).design)
            and _same_span(saved, design)
        ):
            raise InputError(
                f"the saved bands are of another design: its regressors ({regressors}) have other "
                "values than those of the data"
            )
        return self._entries[0]

    def for_design(
        self, design: Design, selection: ProcessSelection, alpha: float
    ) -> tuple[list[Band], tuple[str, ...]]:
        """The band of each chosen process, and what the user should know of them."""
        entry, notices = self._entry(design, selection), []
        if selection.reads("at"):
            asked, held = (
                options.rows_of(at or 0, design.observations)
                for at in (selection.tuning.at, self.settings["at"])
            )
            if asked != held:
                raise InputError(
                    f"{option_name('at')} is row {asked:,}, which contradicts the saved bands: "
                    f"their break comes after row {held:,}"
                )
        if self.settings["method"] == "conventional":
            notices.append("the saved bands are the textbook's, whose size is only approximate")
        if self.settings["length"] is not None and self.settings["errors"] != "normal":
            notices.append(
                f"the saved bands take the recursive residuals to be {self.settings['errors']}, "
                "which holds only roughly in a regression: make bands for the design itself"
            )
        return [entry[process.name, alpha] for process in selection.processes], tuple(notices)
