"""Every kind of result can print itself, become a data frame, and be saved.

Each kind supplies a summary and a tidy table, while its JSON comes from its records.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar, Literal, get_args

import gpu_cusum
from gpu_cusum._errors import InputError, as_typed, one_line
from gpu_cusum._files import PathLike, check_writable, is_stream, write_atomically
from gpu_cusum._options import choice
from gpu_cusum._report.records import (
    FORMAT_VERSION,
    InheritsAttributes,
    Settings,
    from_plain,
    to_json,
)
from gpu_cusum._report.tables import WRITERS, Report, Tidy, as_table, to_csv, workbook
from gpu_cusum._threads import one_at_a_time

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
_FORMATS = {".json": "json", ".csv": "csv", ".txt": "table", ".tex": "latex", ".md": "markdown"}
_FORMATS |= {".html": "html", ".htm": "html", ".xlsx": "xlsx"}
Format = Literal["json", "csv", "table", "latex", "markdown", "html", "xlsx"]


def choose_format(format: str | None, path: PathLike | None, table: str | None = None) -> str:
    implied = _FORMATS.get(Path(path).suffix.lower()) if path is not None else "table"
    implied = implied or ("table" if path is not None and is_stream(path) else None)
    if format is None and implied is None:
        raise InputError(
            f"the name {str(path)!r} does not say which format to write: end it in "
            f"{', '.join(_FORMATS)}, or give {as_typed('format')}"
        )
    chosen = format or implied
    if chosen not in _FORMATS.values():
        raise InputError(f"unknown format {format!r}: choose from {', '.join(get_args(Format))}")
    if chosen == "xlsx" and path is None:
        raise InputError(
            f"a workbook cannot be printed, so name its file with {as_typed('output')}"
        )
    if chosen == "json" and table is not None:
        raise InputError(f"JSON holds the whole result, so leave out {as_typed('table')}")
    return str(chosen)


@dataclass(frozen=True, eq=False, repr=False)
class Result(InheritsAttributes, ABC):
    """A result prints itself, becomes a frame or a figure, and is saved.

    Attributes
    ----------
    kind : str
        The name of this kind of result, as the JSON has it.
    settings : mapping
        All that is needed to repeat the result, with the backend and the version.
    """

    # The module and the function that draw it. Matplotlib is imported only then.
    _drawing: ClassVar[str]
    kind: ClassVar[str]
    settings: Settings

    @abstractmethod
    def _report(self) -> Report: ...

    @abstractmethod
    def _tidy(self) -> Tidy: ...

    def _summary(self) -> Report:
        report, time = self._report(), self.settings["implied_time"]
        note = f"The rows are ordered and named by their times in {time!r}."
        return Report([*report.blocks, *[note] * bool(time)])

    def _tables(self) -> dict[str, Callable[[], Tidy]]:
        return {self.kind: self._tidy}

    def _table(self, name: str | None) -> Tidy:
        tables = self._tables()
        return self._tidy() if name is None else tables[choice("table", name, list(tables))]()

    def _rendered(
        self,
        format: str,
        table: str | None = None,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        if format == "json":
            return to_json(self.kind, self)
        if format == "csv":
            return to_csv(self._table(table))
        report = self._summary() if table is None else Report([as_table(self._table(table))])
        return WRITERS[format](replace(report, caption=caption, label=label)) + "\n"

    def _encoded(self, format: str, table: str | None = None, *titles: str | None) -> bytes:
        if format != "xlsx":
            return self._rendered(format, table, *titles).encode(errors="backslashreplace")
        names = list(self._tables()) if table is None else [table]
        sheets = {name.lower(): self._table(name) for name in names}
        return workbook(self._summary() if table is None else None, sheets)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _drawn(self, *arguments: Any, by: str | None = None) -> "Figure":
        from gpu_cusum._report.figures import with_fonts

        return with_fonts(resolve_name(f"gpu_cusum.{by or self._drawing}")(*arguments))

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """Draw the result.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            Axes to draw in, one for each panel. By default a new figure is made.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        return self._drawn(self, ax)

    @one_at_a_time
    def to_frame(self, table: str | None = None) -> "pd.DataFrame":
        """Make a tidy table of the result.

        Parameters
        ----------
        table : str, optional
            For a result of `find_breaks`: "breaks", which is the default; "changes", with a row
            for each break and term; "coefficients", with one for each regime and regressor; or
            "rows", with one for each observation.

        Returns
        -------
        DataFrame
            The same columns as the CSV output has.
        """
        import pandas as pd

        return pd.DataFrame(self._table(table))

    def save(
        self,
        path: PathLike,
        *,
        format: Format | None = None,
        table: str | None = None,
        caption: str | None = None,
        label: str | None = None,
    ) -> None:
        """Write the result to a file, which is never left half written.

        Parameters
        ----------
        path : path
            The file to write.
        format : {"json", "csv", "table", "latex", "markdown", "html", "xlsx"}, optional
            By default it follows the ending of the name: .json, .csv, .txt, .tex, .md, .html or
            .xlsx. Only JSON holds the whole result, and only JSON can be read back by `load`.
        table : str, optional
            One of the tables of `to_frame`, to be written in the place of the summary.
        caption : str, optional
            The caption of a LaTeX table, which then floats.
        label : str, optional
            The label by which a LaTeX document refers to that table.
        """
        chosen = choose_format(format, path, table)
        check_writable(path, vars(self).get("_source"))
        write_atomically(path, self._encoded(chosen, table, caption, label))


# A saved result of any kind is opened here. A file that is damaged, or of a newer format, is
# refused with the cause.

# The public class of each kind. A file imports only its own.
_KINDS = {
    "bounds": "BoundsResult",
    "bounds-table": "BoundsTable",
    "power": "PowerResult",
    "critical": "CriticalValues",
    "study": "StudyResult",
    "test": "BreakTestResult",
    "breaks": "BreaksResult",
    "monitor": "MonitorResult",
    "unit-root": "UnitRootResult",
    "cointegration": "CointegrationResult",
    "bubbles": "BubblesResult",
}


def read_result(path: PathLike) -> Any:
    try:
        document = json.loads(Path(path).read_bytes())
        version, kind = int(document["format_version"]), document["kind"]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not a gpu-cusum result saved as JSON, or is damaged") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has the newer format {version}, so it needs a later gpu-cusum")
    if str(kind) not in _KINDS:
        raise InputError(f"{path} is of the kind {kind!r}, which is no result")
    try:
        return from_plain(getattr(gpu_cusum, _KINDS[kind]), document)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else one_line(error)
        raise InputError(f"{path} is damaged: {cause}") from None


def load(path: PathLike) -> Any:
    """Open a result that was saved as JSON, by this release or by any earlier one.

    Parameters
    ----------
    path : path
        A file that a result's `save`, or a command's ``-o``, wrote as JSON.

    Returns
    -------
    result
        It is whole, and of the class that was saved. A field that an earlier release did not
        write is None.

    References
    ----------
    The page "Files and limits" of the manual describes the format.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from gpu_cusum import find_breaks, nile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "breaks.json")
    ...     find_breaks(nile(), breaks=1).save(path)
    ...     load(path).breaks[0].last_before
    1898
    """
    return read_result(path)
