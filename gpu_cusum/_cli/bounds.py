"""`gpu-cusum bounds` calls `simulate_bounds`."""

from functools import partial
from typing import Annotated, Any

from gpu_cusum._cli.declaring import (
    BANDS,
    FUNCTIONS,
    REGRESSORS,
    REST,
    SUBJECT,
    command,
    those_given,
)
from gpu_cusum._cli.flags import Text, option
from gpu_cusum._errors import InputError


@command(
    **SUBJECT,
    **REGRESSORS,
    **BANDS,
    tolerance=Annotated[
        Text, option(value="SE", help="Instead of -n: go on until no bound's s.e. is above this.")
    ],
    side=Annotated[Text, option(value="NAME", help="both (the default), upper or lower.")],
    at=Annotated[
        Text,
        option(
            value="PLACE", help="For chow: the share (default 0.5), or the rows, before the break."
        ),
    ],
    **FUNCTIONS,
    **REST,
)
def bounds(**options: Any) -> None:
    """Simulate bands for a length, a table of lengths, or a design.

    --process also takes a function of your own, as FILE.py:NAME.

    \b
    Examples:
      gpu-cusum bounds 50
      gpu-cusum bounds 50 --method tanizaki -o bands.csv --plot bands.png
      gpu-cusum bounds 50 --errors t:5 --side upper
      gpu-cusum bounds 10:200:10 --method exact -o table.json
      gpu-cusum bounds --design trend:50 --process ols-cusum --boundary linear
    """
    from gpu_cusum._api.bounds import bounds_table, simulate_bounds
    from gpu_cusum._cli.output import Destination
    from gpu_cusum._cli.running import finish, length_or_design
    from gpu_cusum._inputs.functions import names_a_file, read_function

    given = those_given(options)
    destination = Destination(given)
    if "method" in given:
        given["method"] = ",".join(given["method"])
        if "," in given["method"]:
            raise InputError("bounds takes one --method; the textbook band comes with every one")
    if "process" in given:
        names = [name.strip() for text in given["process"] for name in text.split(",")]
        given["process"] = [read_function(name) if names_a_file(name) else name for name in names]
    subject = length_or_design(given)
    # A range starts with a digit, and a named design such as trend:50 with a letter.
    is_table = "length" in given and subject[:1].isdecimal() and {",", ":"} & set(subject)
    for name in ("trim", "window", "at", "no_intercept") if is_table else ():
        if name in given:
            raise InputError(f"--{name.replace('_', '-')} needs a design, and a table has lengths")
    finish(partial(bounds_table if is_table else simulate_bounds, subject), given, destination)
