"""`gpu-cusum breaks` calls `find_breaks`."""

from typing import Annotated, Any

import typer

from gpu_cusum._cli import flags
from gpu_cusum._cli.declaring import DATA, MODELS, REST, command, those_given
from gpu_cusum._cli.flags import Text, Texts, option


@command(
    **DATA,
    **MODELS,
    of=Annotated[Text, option(value="WHAT", help="coefficients (the default) or variance.")],
    at=Annotated[
        Texts, option(value="TIME,...", help="Known dates, each the last before an event.")
    ],
    kinks=Annotated[bool, typer.Option("--kinks", help="Fit a trend that bends and never jumps.")],
    breaks=Annotated[Text, option(value="N", help="The count of breaks, if it is known.")],
    max_breaks=Annotated[
        Text, option(value="N", help="The most to look for. Default: by test, 100; otherwise 5.")
    ],
    min_segment=Annotated[
        Text,
        option(
            value="SIZE",
            help=(
                "The shortest regime, as a share or rows. Default: by test, 3 rows for a mean; "
                "otherwise 0.15."
            ),
        ),
    ],
    select=Annotated[Text, option(value="NAME", help="Count by test (the default), bic or lwz.")],
    fixed=flags.Fixed,
    alpha=flags.OneAlpha,
    level=Annotated[Text, option(value="SHARE", help="Of the dates' intervals. Default: 0.95.")],
    errors=flags.RobustErrors,
    ar_order=flags.ArOrder,
    keep_outliers=flags.KeepOutliers,
    paths=flags.FewPaths,
    table=Annotated[Text, option(value="NAME", help="Write only breaks, coefficients or rows.")],
    **REST,
)
def breaks(**options: Any) -> None:
    """Find how many breaks there are, when, and how sure.

    \b
    Examples:
      gpu-cusum breaks example:nile --y flow --time year --plot breaks.png
      gpu-cusum breaks example:nile --formula "flow ~ year" --fixed year --select bic
    """
    from gpu_cusum._api.breaks import find_breaks
    from gpu_cusum._cli.running import on_data

    on_data(find_breaks, those_given(options))
