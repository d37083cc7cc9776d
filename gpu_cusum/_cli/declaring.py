"""This is the Typer application, and the way in which a command declares its options.

Commands share most of their options, so each is built from the groups below. Only those that the
user gives are passed on, which leaves the defaults to the library.
"""

import inspect
from collections.abc import Callable
from typing import Any

import typer

from gpu_cusum._cli import flags

app = typer.Typer(
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

TESTS = {
    "process": flags.Process,
    "boundary": flags.Boundary,
    "nu": flags.Nu,
    "alpha": flags.Alpha,
    "sigma": flags.Sigma,
    "trim": flags.Trim,
    "window": flags.Window,
    "errors": flags.Errors,
    "paths": flags.Paths,
}
SUBJECT = {"length": flags.Length, "design": flags.Design}
BANDS = {"method": flags.Method, **TESTS, "replications": flags.Replications}
FUNCTIONS = {"series": flags.Series, "compile": flags.Compile}
REGRESSORS = {"x": flags.X, "time": flags.Time, "no_intercept": flags.NoIntercept}
OUTPUT = {"format": flags.Format, "output": flags.Output}
RUNNING = {
    "seed": flags.Seed,
    **OUTPUT,
    "plot": flags.Plot,
    "backend": flags.Backend,
    "threads": flags.Threads,
    "memory": flags.Memory,
    "devices": flags.Devices,
    "scheduler": flags.Scheduler,
    "checkpoint": flags.Checkpoint,
}
REST = {
    **RUNNING,
    "sheet": flags.Sheet,
    "decimal": flags.Decimal,
    "date_order": flags.DateOrder,
    "delimiter": flags.Delimiter,
    "encoding": flags.Encoding,
    "time_format": flags.TimeFormat,
    "header": flags.Header,
    "missing": flags.Missing,
    "zero": flags.Zero,
}
DATA = {
    "file": flags.File,
    "y": flags.Y,
    **REGRESSORS,
    "formula": flags.Formula,
    "lags": flags.Lags,
    "trend": flags.Trend,
    "season": flags.Season,
    "log": flags.Log,
    "auto": flags.Auto,
    "by": flags.By,
    "start": flags.Start,
    "end": flags.End,
    "drop_missing": flags.DropMissing,
    "repeats": flags.Repeats,
}
MODELS = {
    "common": flags.Common,
    "family": flags.Family,
    "exposure": flags.Exposure,
    "trials": flags.Trials,
    "weights": flags.Weights,
}
Command = Callable[..., None]


def command(**options: Any) -> Callable[[Command], Command]:
    """Registers a function of **given with these options, which Typer reads from its signature."""

    def register(function: Command) -> Command:
        defaults = {str: inspect.Parameter.empty, bool: False}
        function.__annotations__ = options
        function.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
            [
                inspect.Parameter(
                    name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=defaults.get(hint.__origin__),
                    annotation=hint,
                )
                for name, hint in options.items()
            ]
        )
        return app.command()(function)

    return register


Given = dict[str, Any]


def those_given(options: Given) -> Given:
    return {name: value for name, value in options.items() if value not in (None, False, [], ())}
