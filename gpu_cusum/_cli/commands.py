"""Makes each command from the signature and the docstring of its public function.

The function's source is read and not imported, so that help never waits for NumPy. Options arrive
as text, which the library checks, and only those that were given are passed on.
"""

import ast
import inspect
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand

import gpu_cusum
from gpu_cusum import _parameters
from gpu_cusum._options import defaults_of


class Command(NamedTuple):
    function: str
    summary: str
    usual: str  # the options that its help shows first
    examples: tuple[str, ...]
    more: str = ""  # what the command adds to the function's own options


_NILE = "example:nile --y flow --time year"
READING = "x time sheet decimal date_order delimiter encoding time_format header missing zero"
COMMANDS = {
    "bounds": Command(
        "simulate_bounds",
        "Simulate bands for a length, many lengths, or a design.",
        "process alpha method paths replications",
        (
            "50",
            "50 --method tanizaki -o bands.csv --plot bands.png",
            "10:200:10 --method exact -o table.json",
            "--design trend:50 --process ols-cusum --boundary linear",
        ),
        f"design {READING}",
    ),
    "critical": Command(
        "critical_values",
        "Simulate the critical values of any statistic.",
        "tail alpha errors paths",
        ("example:dickey_fuller 100 --tail lower", "example:kpss 25,50,100 --plot kpss.png"),
    ),
    "study": Command(
        "simulate_study",
        "Simulate sizes, powers and biases over a grid.",
        "grid errors paths",
        ("example:t_test 30,120 --grid shift=0,0.1,0.3 -o table.tex",),
    ),
    "power": Command(
        "simulate_power",
        "Simulate how often each test finds a given break.",
        "shift scale at process method",
        (
            "50 --shift 0,0.5,1 --method calibrated,conventional",
            "--design trend:50 --process ols-cusum --at 0.25,0.5",
        ),
        f"design {READING}",
    ),
    "test": Command(
        "break_test",
        "Test whether your regression changed, and when.",
        "y x time formula at",
        (f"{_NILE} --plot nile.png", 'example:nile --formula "flow ~ year" --process sup-f,mosum'),
        "formula alone",
    ),
    "breaks": Command(
        "find_breaks",
        "Find how many breaks there are, when, and how sure.",
        "y x time formula at",
        (f"{_NILE} --plot breaks.png", f"{_NILE} --at 1898 --table changes"),
        "formula table",
    ),
    "monitor": Command(
        "monitor",
        "Watch new rows, with one guarantee for each horizon.",
        "y x time history history_end fail_on_alarm",
        (f"{_NILE} --history-end 1895", f"{_NILE} --history 25 --plot alarm.png"),
        "formula fail_on_alarm",
    ),
    "unit-root": Command(
        "unit_root_test",
        "Test for a unit root: ADF, or Zivot-Andrews with a shift.",
        "y time log trend shift",
        (_NILE, f"{_NILE} --shift level --lags 1"),
    ),
    "cointegration": Command(
        "cointegration_test",
        "Test for cointegration: Engle-Granger, or Gregory-Hansen.",
        "y x time log trend shift",
        ("example:levels --y lcons --x ldpi --time quarter --lags 1",),
        "formula",
    ),
    "bubbles": Command(
        "find_bubbles",
        "Find and date explosive episodes, by GSADF.",
        "y time log",
        (f"{_NILE} --plot bubbles.png",),
    ),
    "doctor": Command(
        "", "Show which backends work here, why not, and if they agree.", "", ("--format json",)
    ),
}
# What the command has in the place of a parameter, or beside them, in the form of a docstring.
_OWN = _parameters.entries_in(
    """
data : FILE
    CSV, TSV, JSON, Excel, Stata or Parquet, packed or not; - for standard input; or example:nile.
length_or_design : [LENGTH]
    The number of iid residuals, T - k, and for bounds 10,20,50 or 10:200:10 makes a table.
design : str
    In the place of LENGTH: constant:T, trend:T, or a file with --x.
y : list of str
    The columns of the series.
x : list of str
    The columns of the regressors.
formula : str
    In the place of --y and --x: "y ~ x1 + x2".
time : str
    The column of times, or year,month, by which the rows are sorted and named.
    By default it is found, and rows takes them as they stand.
format : {"table", "csv", "json", "latex", "markdown", "html", "xlsx"}
    What to write. By default it follows the name of the file.
output : path
    Write the result here.
plot : path
    Draw a figure: .png, .svg, .pdf or .eps.
table : {"breaks", "changes", "coefficients", "rows"}
    Write only this table.
caption : str
    The caption of a LaTeX table.
label : str
    The label of a LaTeX table.
alone : list of str
    Let --plot draw just these paths, for print.
fail_on_alarm : bool, default False
    Exit with 3 on an alarm.
"""
)
_ARGUMENTS = {
    "data": "file", "length_or_design": "length", "statistic": "statistic", "lengths": "length",
    "trial": "statistic",
}  # fmt: skip
_SHORT = {"paths": "-m", "replications": "-n", "output": "-o"}
_PANELS = {
    "Output": "output format plot table caption label alone coefficients",
    "Rows and columns": "y x formula time by start end drop_missing repeats",
    "The model": "design intercept lags trend season log auto fixed family exposure trials weights",
    "Simulation": "paths replications tolerance seed compile",
    "Where it runs": "backend threads memory devices scheduler checkpoint",
    "Reading the file": READING,
}
_FIRST, _REST = "The usual options", "The method"


class _Panels(TyperCommand):
    def format_options(self, context: Any, formatter: Any) -> None:
        panels = defaultdict(list)
        for own in self.get_params(context):
            if record := own.get_help_record(context):
                panels[getattr(own, "rich_help_panel", None) or "Help"].append(record)
        for title in filter(panels.get, ("Arguments", _FIRST, _REST, *_PANELS, "Help")):
            with formatter.section(title):
                formatter.write_dl(panels[title])


def _entries(function: str) -> dict[str, str]:
    """By parameter of a public function: its type and its description."""
    path = Path(gpu_cusum.__file__).parent / gpu_cusum._MODULES[function].replace(".", "/")
    module = ast.parse(path.with_suffix(".py").read_bytes())
    node = next(n for n in module.body if isinstance(n, ast.FunctionDef) and n.name == function)
    group = getattr(_parameters, node.args.kwarg.annotation.slice.id)  # type: ignore[union-attr]
    entries = _parameters.entries_for(ast.get_docstring(node) or "", group)
    names = [*(own.arg for own in (*node.args.args, *node.args.kwonlyargs)), *defaults_of(group)]
    return {name.lower(): entries[name] for name in names if name != "progress"}


def _help(entry: str, names: Mapping[str, str]) -> str:
    """The first sentence, the choices and the default, with flags in the place of keywords."""
    kind, *lines = entry.partition(" : ")[2].splitlines()
    first, *others = re.split(r"(?<=[a-z`\")\d]\.) ", " ".join(map(str.strip, lines)))
    first = re.sub(r"^Whether to (.)", lambda own: own[1].upper(), first)
    parts = [first, *(own for own in others if "default" in own or "names are" in own)]
    if choices := re.match(r"\{(.*)\}", kind):
        parts.append(f"Choices: {choices[1]}.")
    if (default := kind.partition(", default ")[2]) not in ("", "False", "True"):
        parts.append(f"Default: {default.strip('()')}.")
    flagged = re.sub(
        r"`+([\w]+)`+",
        lambda own: f"--{own[1].replace('_', '-')}" if own[1] in names else own[1],
        " ".join(parts),
    )
    return re.sub(r'"([\w:.-]+)"', r"\1", flagged).replace("`", "")


def _declared(name: str, entry: str, text: str, panel: str) -> tuple[str, Any, Any]:
    kind, flag = entry.splitlines()[0].partition(" : ")[2], name.replace("_", "-")
    shown: dict[str, Any] = {"help": text, "show_default": False, "rich_help_panel": panel}
    if name in _ARGUMENTS:
        value = kind if kind.isupper() else name.upper()
        default = None if value[0] == "[" else inspect.Parameter.empty
        return _ARGUMENTS[name], Annotated[str, typer.Argument(metavar=value, **shown)], default
    if kind == "bool, default True":
        shown["help"] = f"Do not {text[0].lower()}{text[1:]}"
        return f"no_{name}", Annotated[bool | None, typer.Option(f"--no-{flag}", **shown)], None
    if kind.startswith("bool,"):
        # A choice that the data would make can be forced either way.
        flags = f"--{flag}/--no-{flag}" if kind.endswith("optional") else f"--{flag}"
        return name, Annotated[bool | None, typer.Option(flags, **shown)], None
    is_list = "list" in kind and name not in ("errors", "time")
    value = "FILE" if kind.startswith("path") else "A,..." if is_list else "VALUE"
    option = typer.Option(*_SHORT.get(name, "").split(), f"--{flag}", metavar=value, **shown)
    return name, Annotated[list[str] | None if is_list else str | None, option], None


def register(app: typer.Typer, name: str, run: Callable[[str, dict[str, Any]], None]) -> None:
    command = COMMANDS[name]
    entries = _entries(command.function) if command.function else {}
    more = f"{command.more} format output" + " plot caption label" * bool(entries)
    shared = _parameters.entries_for("", None)
    entries |= {own: shared.get(own, "") for own in more.split() if own not in entries}
    parameters = []
    for own, entry in entries.items():
        panels = {"Arguments": " ".join(_ARGUMENTS), _FIRST: command.usual, **_PANELS}
        panel = next((title for title, held in panels.items() if own in held.split()), _REST)
        entry = _OWN.get(own, entry)
        key, hint, default = _declared(own, entry, _help(entry, entries), panel)
        parameters.append(
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=hint)
        )

    def callback(**options: Any) -> None:
        given = {key: value for key, value in options.items() if value not in (None, [], ())}
        denied = {key[3:]: False for key in list(given) if key[:3] == "no_" and given.pop(key)}
        run(name, given | denied)

    callback.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    callback.__annotations__ = {own.name: own.annotation for own in parameters}
    examples = "".join(f"\n  gpu-cusum {name} {own}" for own in command.examples)
    app.command(name, cls=_Panels, help=command.summary, epilog=f"\b\nExamples:{examples}")(
        callback
    )
