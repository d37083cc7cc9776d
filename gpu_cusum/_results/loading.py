"""A saved result of any kind is opened here.

A file that is damaged, or of a newer format, is refused with the cause.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpu_cusum._errors import InputError, one_line
from gpu_cusum._files import PathLike
from gpu_cusum._results.bounds.result import BoundsResult
from gpu_cusum._results.bounds.table import BoundsTable
from gpu_cusum._results.breaks.result import BreaksResult
from gpu_cusum._results.critical.result import StoredCriticalValues
from gpu_cusum._results.document import FORMAT_VERSION, from_plain
from gpu_cusum._results.monitor.result import MonitorResult
from gpu_cusum._results.power.result import PowerResult
from gpu_cusum._results.test.result import BreakTestResult
from gpu_cusum._results.unit_roots.result import BubblesResult, CointegrationResult, UnitRootResult

KINDS = (
    BoundsResult,
    BoundsTable,
    BreakTestResult,
    PowerResult,
    BreaksResult,
    MonitorResult,
    StoredCriticalValues,
    UnitRootResult,
    CointegrationResult,
    BubblesResult,
)


def read_result(path: PathLike, kinds: Sequence[Any] = KINDS) -> Any:
    try:
        document = json.loads(Path(path).read_bytes())
        version, kind = int(document["format_version"]), document["kind"]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not a gpu-cusum result saved as JSON, or is damaged") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has the newer format {version}, so it needs a later gpu-cusum")
    for result in kinds:
        if result.kind == kind:
            try:
                return from_plain(result, document)
            except (AttributeError, KeyError, TypeError, ValueError) as error:
                cause = f"it lacks {error}" if isinstance(error, KeyError) else one_line(error)
                raise InputError(f"{path} is damaged: {cause}") from None
    raise InputError(f"{path} is of the kind {kind!r}, which is no result")
