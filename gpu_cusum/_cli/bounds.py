"""`gpu-cusum bounds` calls `simulate_bounds`."""

from functools import partial
from typing import Annotated, Any

from gpu_cusum._cli.declaring import BANDS, REGRESSORS, REST, SUBJECT, command, those_given
from gpu_cusum._cli.flags import Text, option
from gpu_cusum._errors import InputError


@command(
    **SUBJECT,
    **REGRESSORS,
    **BANDS,
    at=Annotated[
        Text,
        option(
            value="PLACE", help="For chow: the share (default 0.5), or the rows, before the break."
        ),
    ],
    **REST,
)
def bounds(**options: Any) -> None:
    """Simulate exact bands for a length or a design.

    \b
    Examples:
      gpu-cusum bounds 50
      gpu-cusum bounds 50 --method tanizaki -o bands.csv --plot bands.png
      gpu-cusum bounds --design trend:50 --process ols-cusum --boundary linear
    """
    from gpu_cusum._api.bounds import simulate_bounds
    from gpu_cusum._cli.output import Destination
    from gpu_cusum._cli.running import finish, length_or_design

    given = those_given(options)
    destination = Destination(given)
    if "method" in given:
        given["method"] = ",".join(given["method"])
        if "," in given["method"]:
            raise InputError("bounds takes one --method; the textbook band comes with every one")
    finish(partial(simulate_bounds, length_or_design(given)), given, destination)
