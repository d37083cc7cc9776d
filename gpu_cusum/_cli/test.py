"""`gpu-cusum test` calls `break_test`."""

from typing import Annotated, Any

import typer

from gpu_cusum._cli import flags
from gpu_cusum._cli.declaring import DATA, MODELS, REST, TESTS, command, those_given
from gpu_cusum._cli.flags import Text, Texts, option
from gpu_cusum._errors import warn


@command(
    **DATA,
    **MODELS,
    **TESTS,
    at=Annotated[
        Texts, option(value="TIME,...", help="Known dates, each the last before a break.")
    ],
    alone=Annotated[
        Texts, option(value="NAME,...", help="Let --plot draw just these paths, for print.")
    ],
    coefficients=Annotated[
        bool, typer.Option("--coefficients", help="Add the recursive coefficients to the figure.")
    ],
    bands=Annotated[
        Text,
        option(value="FILE", help="Judge by the bands, or the table, that bounds saved as JSON."),
    ],
    no_robust=flags.NoRobust,
    ar_order=flags.ArOrder,
    fixed=flags.Fixed,
    keep_outliers=flags.KeepOutliers,
    **REST,
)
def test(**options: Any) -> None:
    """Test whether your regression changed, and when.

    \b
    Examples:
      gpu-cusum test example:nile --y flow --time year --plot nile.png
      gpu-cusum test example:nile --formula "flow ~ year" --process sup-f,mosum
    """
    from gpu_cusum._api.test import break_test
    from gpu_cusum._cli.running import on_data

    given = those_given(options)
    as_json = given.get("format", str(given.get("output"))).lower().endswith("json")
    if "coefficients" in given and "plot" not in given and not as_json:
        warn("--coefficients shows only in the figure and in JSON: add --plot")
    robust = not given.pop("no_robust", False)
    on_data(break_test, given | {"robust": robust})
