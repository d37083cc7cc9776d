"""The results that users hold, and their files."""

from gpu_cusum._results.kinds import BoundsResult, BreakTestResult, PowerResult, load

__all__ = ["BoundsResult", "BreakTestResult", "PowerResult", "load"]
