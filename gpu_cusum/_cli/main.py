"""The command's options and exit statuses. Nothing heavy is imported until a job runs."""

import inspect
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from gpu_cusum._cli import flags
from gpu_cusum._errors import BackendError, CusumWarning, InputError, one_line, printable
from gpu_cusum._version import __version__

app = typer.Typer(
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_TESTS = {
    "process": flags.Process,
    "boundary": flags.Boundary,
    "nu": flags.Nu,
    "alpha": flags.Alpha,
    "sigma": flags.Sigma,
    "errors": flags.Errors,
    "paths": flags.Paths,
}
_SUBJECT = {"length": flags.Length, "design": flags.Design}
_BANDS = {"method": flags.Method, **_TESTS, "replications": flags.Replications}
_REGRESSORS = {"x": flags.X, "time": flags.Time, "no_intercept": flags.NoIntercept}
_OUTPUT = {"format": flags.Format, "output": flags.Output}
_REST = {
    "seed": flags.Seed,
    **_OUTPUT,
    "plot": flags.Plot,
    "backend": flags.Backend,
    "threads": flags.Threads,
    "memory": flags.Memory,
    "devices": flags.Devices,
    "scheduler": flags.Scheduler,
    "checkpoint": flags.Checkpoint,
    "sheet": flags.Sheet,
    "decimal": flags.Decimal,
    "date_order": flags.DateOrder,
    "delimiter": flags.Delimiter,
    "encoding": flags.Encoding,
}
Command = Callable[..., None]


def _command(**options: Any) -> Callable[[Command], Command]:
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


def _run(name: str, given: dict[str, Any]) -> None:
    from gpu_cusum._cli import commands

    getattr(commands, name)({k: v for k, v in given.items() if v not in (None, False, [], ())})


@_command(**_SUBJECT, **_REGRESSORS, **_BANDS, **_REST)
def bounds(**given: Any) -> None:
    """Simulate exact bands for a length or a design.

    \b
    Examples:
      gpu-cusum bounds 50
      gpu-cusum bounds 50 --method tanizaki -o bands.csv --plot bands.png
      gpu-cusum bounds --design trend:50 --process ols-cusum --boundary linear
    """
    _run("bounds", given)


@_command(
    file=flags.File,
    y=flags.Y,
    **_REGRESSORS,
    formula=flags.Formula,
    lags=flags.Lags,
    drop_missing=flags.DropMissing,
    **_TESTS,
    **_REST,
)
def test(**given: Any) -> None:
    """Test whether your regression changed, and when.

    \b
    Examples:
      gpu-cusum test example:nile --y flow --time year --plot nile.png
      gpu-cusum test example:nile --formula "flow ~ year" --process all
    """
    _run("test", given)


@_command(
    **_SUBJECT,
    **_REGRESSORS,
    shift=flags.Shift,
    scale=flags.Scale,
    at=flags.At,
    direction=flags.Direction,
    **_BANDS,
    **_REST,
)
def power(**given: Any) -> None:
    """Simulate how often each test finds a given break.

    With a LENGTH the recursive residuals themselves change, as in Tanizaki (1995). With a design
    the regression changes. --method takes a list, to set tests side by side.

    \b
    Examples:
      gpu-cusum power 50 --shift 0,0.5,1 --method calibrated,conventional
      gpu-cusum power --design trend:50 --process ols-cusum --at 0.25,0.5
    """
    _run("power", given)


@_command(**_OUTPUT)
def doctor(**given: Any) -> None:
    """Show which backends work here, why not, and if they agree.

    \b
    Example, for a bug report:
      gpu-cusum doctor --format json
    """
    _run("doctor", given)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gpu-cusum {__version__}")
        raise typer.Exit


@app.callback(invoke_without_command=True)
def _program(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Did my regression change, and when? Exact CUSUM tests, bands and power, by simulation.

    \b
    Examples:
      gpu-cusum test example:nile --y flow --time year
      gpu-cusum bounds 50
    """
    if context.invoked_subcommand is None:
        print(context.get_help())


def _tell(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def run(arguments: list[str] | None = None) -> int:
    """Returns the exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", CusumWarning)
            warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
            return int(app(arguments, prog_name="gpu-cusum", standalone_mode=False) or 0)
    except InputError as error:
        _tell("error", error)
        return 2
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except MemoryError:
        _tell("error", "out of memory: set a lower budget with --memory")
    except OSError as error:
        _tell("error", f"{error.filename or 'output'}: {error.strerror or one_line(error)}")
    except BackendError as error:
        _tell("error", error)
    except Exception as error:
        # Typer's usage errors have no public base class that all its versions share.
        if not hasattr(error, "format_message"):
            raise
        _tell("error", " ".join(error.format_message().split()))
        return 2
    return 1


def main() -> None:
    # The library's own threads do the work, and idle BLAS threads would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.exit(run())
