"""Every kind of result can print itself, become a data frame, and be saved.

Each kind supplies a summary and a tidy table, while its JSON comes from its records.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy, to_csv
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._files import PathLike, check_writable, is_stream, write_atomically
from gpu_cusum._results.document import to_json
from gpu_cusum._results.records import Settings

if TYPE_CHECKING:
    import pandas as pd

_FORMATS = {".json": "json", ".csv": "csv", ".txt": "table"}


def choose_format(format: str | None, path: PathLike | None) -> str:
    implied = _FORMATS.get(Path(path).suffix.lower()) if path is not None else "table"
    implied = implied or ("table" if path is not None and is_stream(path) else None)
    if format is None and implied is None:
        raise InputError(
            f"the name {str(path)!r} does not say which format to write: end it in "
            f"{', '.join(_FORMATS)}, or give {as_typed('format')}"
        )
    chosen = format or implied
    if chosen not in _FORMATS.values():
        raise InputError(f"unknown format {format!r}: choose from table, csv, json")
    return str(chosen)


@dataclass(frozen=True, eq=False, repr=False)
class Result(ABC):
    kind: ClassVar[str]
    settings: Settings

    @abstractmethod
    def _report(self) -> Report: ...

    @abstractmethod
    def _tidy(self) -> Tidy: ...

    def _rendered(self, format: str) -> str:
        if format == "json":
            return to_json(self.kind, self)
        return to_csv(self._tidy()) if format == "csv" else f"{self}\n"

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    def to_frame(self) -> "pd.DataFrame":
        """Make a tidy table of the result.

        Returns
        -------
        DataFrame
            The same columns as the CSV output has.
        """
        import pandas as pd

        return pd.DataFrame(self._tidy())

    def save(
        self, path: PathLike, *, format: Literal["json", "csv", "table"] | None = None
    ) -> None:
        """Write the result to a file, which is never left half written.

        Parameters
        ----------
        path : path
            The file to write.
        format : {"json", "csv", "table"}, optional
            By default it follows the ending of the name: .json, .csv or .txt. Only JSON holds the
            whole result, and only JSON can be read back by `load`.
        """
        chosen = choose_format(format, path)
        check_writable(path)
        write_atomically(path, self._rendered(chosen).encode(errors="backslashreplace"))
