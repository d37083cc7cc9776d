"""These are the options that commands share.

They arrive as text, and the library checks them.
"""

from typing import Annotated, Any

import typer

from gpu_cusum._statistics.processes import BAND_DEFAULTS, REGISTRY, TEST_DEFAULTS


def option(*names: str, value: str, help: str) -> Any:
    return typer.Option(*names, metavar=value, help=help, show_default=False)


Text = str | None
Texts = list[str] | None

Length = Annotated[
    Text,
    typer.Argument(
        metavar="[LENGTH]",
        help="The number of iid residuals, T - k. For bounds, 10,20,50 or 10:200:10 makes a table.",
        show_default=False,
    ),
]
Design = Annotated[
    Text, option(value="D", help="Instead of LENGTH: constant:T, trend:T, or a file with --x.")
]
X = Annotated[Texts, option("--x", value="COL,...", help="The regressors' columns.")]
Time = Annotated[
    Text,
    option(value="COL", help="The column of times, or year,month or year,week, to sort rows by."),
]
NoIntercept = Annotated[bool, typer.Option("--no-intercept", help="Add no intercept.")]

Process = Annotated[
    Texts,
    option(
        value="NAME,...",
        help=f"{', '.join(REGISTRY)}, or all. Default: {', '.join(BAND_DEFAULTS)}; for test, "
        f"{', '.join(TEST_DEFAULTS)}.",
    ),
]
Boundary = Annotated[
    Text, option(value="NAME", help="pointwise, linear, sqrt or weighted. Default: by process.")
]
Nu = Annotated[
    Text, option(value="NUMBER", help="The weighted boundary's exponent. Default: 15/128.")
]
Method = Annotated[
    Texts, option(value="NAME", help="calibrated (the default), tanizaki, exact or conventional.")
]
Alpha = Annotated[
    Texts,
    option(value="LEVEL,...", help="In (0, 0.5]. Default: 0.05; for bounds, 0.10,0.05,0.01."),
]
Sigma = Annotated[
    Text, option(value="NAME", help="The scale of cusum: rms (the default) or centred.")
]
Trim = Annotated[
    Text,
    option(
        value="SIZE", help="What the F tests leave off each end: a share (default 0.15) or rows."
    ),
]
Window = Annotated[
    Text, option(value="SIZE", help="The moving window: a share (default 0.15) or rows.")
]
Errors = Annotated[
    Text,
    option(
        value="LAW",
        help="normal (the default), or a SciPy law such as t:5, chi2:1 or laplace; for test, also "
        "robust and residuals.",
    ),
]
Paths = Annotated[
    Text,
    option(
        "-m", "--paths", value="M", help="Paths, as 20000 (the default; for test, 99999) or 1e7."
    ),
]
Replications = Annotated[
    Text,
    option(
        "-n", "--replications", value="N", help="Of M paths each. Default: 2000; for power, 50."
    ),
]
Series = Annotated[
    Text, option(value="K", help="Independent error series for your function. Default: 1.")
]
Compile = Annotated[
    Text, option(value="WHEN", help="Compile your function: auto (the default), yes or no.")
]
OneAlpha = Annotated[Text, option(value="LEVEL", help="In (0, 0.5]. Default: 0.05.")]
RobustErrors = Annotated[
    Text, option(value="LAW", help="robust (the default), normal, or a SciPy law such as t:5.")
]
FewPaths = Annotated[Text, option("-m", "--paths", value="M", help="Default: 9999.")]
Seed = Annotated[Text, option(value="INTEGER", help="Default: 0.")]

Backend = Annotated[
    Text, option(value="NAME", help="auto (the default), numpy, native, cupy or cupy-array.")
]
Threads = Annotated[Text, option(value="COUNT", help="Default: every CPU that may be used.")]
Memory = Annotated[Text, option(value="SIZE", help="A budget such as 2GB. Default: 1GB on a CPU.")]
Devices = Annotated[Texts, option(value="GPU,...", help="GPU numbers, or all. Default: 0.")]
Scheduler = Annotated[Text, option(value="ADDRESS", help="Run on a Dask cluster.")]
Checkpoint = Annotated[Text, option(value="FILE", help="Keep progress here, and resume from it.")]

Sheet = Annotated[Text, option(value="NAME", help="An Excel sheet's name, or its number from 1.")]
Decimal = Annotated[Text, option(value="MARK", help="point or comma, if the file leaves it open.")]
DateOrder = Annotated[
    Text, option(value="ORDER", help="dmy, mdy or ymd, if the file leaves it open.")
]
Delimiter = Annotated[
    Text, option(value="CHAR", help="A character, tab or space. Default: detected.")
]
Encoding = Annotated[Text, option(value="NAME", help="Such as cp1251. Default: detected.")]
TimeFormat = Annotated[
    Text, option(value="PATTERN", help="Such as %d%m%Y, or unix for time since 1970.")
]
Header = Annotated[
    Text, option(value="ROW", help="The row of column names, or 0 for none. Default: detected.")
]
Missing = Annotated[Texts, option(value="CODE,...", help="More codes for a missing value.")]
Zero = Annotated[Texts, option(value="CODE,...", help="Codes that mean zero, such as -.")]
Repeats = Annotated[Text, option(value="RULE", help="For repeated times: mean, last or keep.")]

Format = Annotated[
    Text,
    option(value="NAME", help="table, csv, json, latex, markdown, html or xlsx. Default: by -o."),
]
Output = Annotated[Text, option("-o", "--output", value="FILE", help="Write the result here.")]
Plot = Annotated[Text, option(value="FILE", help="Draw a figure: .png, .svg, .pdf or .eps.")]

File = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="CSV, TSV, JSON, Excel, Stata or Parquet, packed or not; - for standard input; or "
        "example:nile.",
        show_default=False,
    ),
]
Y = Annotated[Texts, option("--y", value="COL,...", help="The series to test.")]
Formula = Annotated[Text, option(value="TEXT", help='Instead of --y and --x: "y ~ x1 + x2".')]
Lags = Annotated[Text, option(value="P", help="Add P lags of y.")]
Trend = Annotated[bool, typer.Option("--trend", help="Add a straight line in elapsed time.")]
Season = Annotated[
    Texts, option(value="P,...", help="Add seasons of P rows, or of a day, week, month or year.")
]
Log = Annotated[bool, typer.Option("--log", help="Model the logarithm of y.")]
Auto = Annotated[bool, typer.Option("--auto", help="Choose the trend, seasons and logarithm.")]
Common = Annotated[bool, typer.Option("--common", help="All the series share their breaks.")]
Family = Annotated[Text, option(value="NAME", help="poisson for counts, or binomial for events.")]
Exposure = Annotated[Text, option(value="COL", help="The population or time at risk of a count.")]
Trials = Annotated[Text, option(value="COL", help="The trials of which y counts the successes.")]
Weights = Annotated[Text, option(value="COL", help="The weights of weighted least squares.")]
By = Annotated[Texts, option(value="COL,...", help="Each group of a long panel is a series.")]
Start = Annotated[Text, option(value="TIME", help="The first time to keep.")]
End = Annotated[Text, option(value="TIME", help="The last time to keep.")]
Fixed = Annotated[
    Texts,
    option(value="COL,...", help="Regressors whose coefficients hold. A season does, unless none."),
]
KeepOutliers = Annotated[
    bool, typer.Option("--keep-outliers", help="Do not set lone outliers aside.")
]
NoRobust = Annotated[bool, typer.Option("--no-robust", help="Leave out the robust checks.")]
ArOrder = Annotated[
    Text, option(value="P", help="Of the robust model. Default: chosen for each series.")
]
DropMissing = Annotated[
    bool, typer.Option("--drop-missing", help="Drop incomplete rows inside the sample.")
]

Shift = Annotated[
    Texts,
    option(value="SIGMAS,...", help="Changes of the mean. Default: 0 to 2; with --scale, 0."),
]
Scale = Annotated[Texts, option(value="FACTOR,...", help="Of the standard deviation. Default: 1.")]
At = Annotated[
    Texts,
    option(
        value="PLACE,...",
        help="The share of the sample (default 0.5), or the observations, before the break.",
    ),
]
Direction = Annotated[
    Texts,
    option(
        value="B,...", help="Each coefficient's change for a shift of 1. Default: the intercept's."
    ),
]
