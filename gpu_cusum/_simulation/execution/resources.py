"""`Resources` says what a job may use.

None of it changes a result, apart from the backend's rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# Called with the name of a stage and the share of it that is done.
Reporter = Callable[[str, float], None]


@dataclass(frozen=True)
class Resources:
    backend: str = "auto"
    threads: int | None = None
    memory: int | None = None
    devices: tuple[int, ...] | str | None = None
    scheduler: Any = None  # an address, or a distributed.Client
    checkpoint: Path | None = None
    progress: bool = False
