"""The program, with its exit statuses.

Bad input ends with 2, a failure of the machine with 1, and Ctrl-C with 130. Each prints one line,
and no traceback.
"""

import gc
import os
import sys
import warnings
from functools import partial
from typing import Annotated, Any

import typer

from gpu_cusum._cli.commands import COMMANDS, register
from gpu_cusum._errors import BackendError, InputError, naming_flags, notices_to, one_line, tell
from gpu_cusum._version import __version__


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gpu-cusum {__version__}")
        raise typer.Exit


def _program(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Exact bands, critical values and Monte-Carlo studies, on a CPU or a GPU.

    The same engine says whether a regression changed, and when.
    """
    if context.invoked_subcommand is None:
        print(context.get_help())


def _run_command(name: str, given: dict[str, Any]) -> None:
    from gpu_cusum._cli.running import run_command

    run_command(name, given)


def application(only: str = "") -> typer.Typer:
    """With the name of a command, the others are not made."""
    app = typer.Typer(
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    examples = "\b\nExamples:\n  gpu-cusum bounds 50\n  gpu-cusum test example:nile --y flow"
    app.callback(invoke_without_command=True, epilog=examples)(_program)
    for name in [only] if only in COMMANDS else COMMANDS:
        register(app, name, _run_command)
    return app


def _tell(kind: str, message: object) -> None:
    tell(f"{kind}: {message}")


def run(arguments: list[str] | None = None) -> int:
    """Returns the exit status."""
    app = application(*(sys.argv[1:] if arguments is None else arguments)[:1])
    try:
        with naming_flags(), notices_to(partial(_tell, "warning")):
            return int(app(arguments, prog_name="gpu-cusum", standalone_mode=False) or 0)
    except InputError as error:
        _tell("error", error)
        return 2
    except typer.Exit as stop:
        return stop.exit_code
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
    # Arrow's own allocator reserves a gigabyte of addresses, which a batch queue may not allow.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # This process is the command's own, and other libraries' warnings are not meant for its user.
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
    # Imports make many objects and no garbage. Looking for some takes a tenth of a short job.
    gc.set_threshold(200_000)
    if sys.stderr is None:
        # Otherwise the next file to be opened would get its number, and other libraries' messages.
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    status = run()
    try:
        sys.stderr.flush()
    except OSError:
        # Or Python would try again at exit, and change the status.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
    gc.freeze()
    sys.exit(status)
