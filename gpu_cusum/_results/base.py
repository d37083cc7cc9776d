"""Every kind of result can print itself, become a data frame, and be saved.

Each kind supplies a summary and a tidy table, while its JSON comes from its records.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal, get_args

from gpu_cusum._display import documents
from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy, as_table, to_csv
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._files import PathLike, check_writable, is_stream, write_atomically
from gpu_cusum._options import choice
from gpu_cusum._results.document import to_json
from gpu_cusum._results.records import Settings

if TYPE_CHECKING:
    import pandas as pd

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
class Result(ABC):
    kind: ClassVar[str]
    settings: Settings

    @abstractmethod
    def _report(self) -> Report: ...

    @abstractmethod
    def _tidy(self) -> Tidy: ...

    def _tables(self) -> dict[str, Callable[[], Tidy]]:
        return {self.kind: self._tidy}

    def _table(self, name: str | None) -> Tidy:
        tables = self._tables()
        return self._tidy() if name is None else tables[choice("table", name, list(tables))]()

    def _rendered(self, format: str, table: str | None = None) -> str:
        if format == "json":
            return to_json(self.kind, self)
        if format == "csv":
            return to_csv(self._table(table))
        report = self._report() if table is None else Report([as_table(self._table(table))])
        return documents.WRITERS[format](report) + "\n"

    def _encoded(self, format: str, table: str | None = None) -> bytes:
        if format != "xlsx":
            return self._rendered(format, table).encode(errors="backslashreplace")
        names = list(self._tables()) if table is None else [table]
        sheets = {name.lower(): self._table(name) for name in names}
        return documents.workbook(self._report() if table is None else None, sheets)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    def to_frame(self, table: str | None = None) -> "pd.DataFrame":
        """Make a tidy table of the result.

        Parameters
        ----------
        table : str, optional
            For a result of `find_breaks`: "breaks", which is the default; "coefficients", with a
            row for each regime and regressor; or "rows", with one for each observation.

        Returns
        -------
        DataFrame
            The same columns as the CSV output has.
        """
        import pandas as pd

        return pd.DataFrame(self._table(table))

    def save(
        self, path: PathLike, *, format: Format | None = None, table: str | None = None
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
        """
        chosen = choose_format(format, path, table)
        check_writable(path)
        write_atomically(path, self._encoded(chosen, table))
