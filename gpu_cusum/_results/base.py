"""What every kind of result can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy, to_csv
from gpu_cusum._errors import InputError
from gpu_cusum._files import PathLike, check_writable, write_atomically
from gpu_cusum._results.document import to_json
from gpu_cusum._results.records import Settings

if TYPE_CHECKING:
    import pandas as pd

_FORMATS = {".json": "json", ".csv": "csv", ".txt": "table"}


def choose_format(format: str | None, path: PathLike | None) -> str:
    implied = _FORMATS.get(Path(path).suffix.lower()) if path is not None else "table"
    if format is None and implied is None:
        raise InputError(
            f"the name {str(path)!r} does not say which format to write: end it in "
            f"{', '.join(_FORMATS)}, or give --format"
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
        """A tidy table, with the same columns as the CSV output."""
        import pandas as pd

        return pd.DataFrame(self._tidy())

    def save(self, path: PathLike, *, format: str | None = None) -> None:
        """Write "json", "csv" or "table", by default as the name ends (.json, .csv, .txt).

        Only JSON holds the whole result, and only JSON can be read back by `load`.
        """
        chosen = choose_format(format, path)
        check_writable(path)
        write_atomically(path, self._rendered(chosen).encode())
