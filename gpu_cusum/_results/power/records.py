"""The records of `power`. Their field names are the JSON's."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class PowerRow:
    process: str
    boundary: str
    method: str
    alpha: float
    shift: float
    scale: float
    at: float
    last_before: int
    power: float
    power_se: float
