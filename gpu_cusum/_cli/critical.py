"""`gpu-cusum critical` calls `critical_values`."""

from functools import partial
from typing import Annotated, Any

import typer

from gpu_cusum._cli.declaring import FUNCTIONS, RUNNING, command, those_given
from gpu_cusum._cli.flags import Text, Texts, option


def _argument(name: str, help: str) -> Any:
    return typer.Argument(metavar=name, help=help, show_default=False)


@command(
    statistic=Annotated[
        str,
        _argument(
            "STATISTIC",
            "Your function, as FILE.py:NAME; or adf, zivot-andrews, engle-granger, "
            "gregory-hansen, sadf or gsadf.",
        ),
    ],
    length=Annotated[str, _argument("LENGTHS", "One length, or 25,50,100 or 10:200:10.")],
    tail=Annotated[
        Text,
        option(value="NAME", help="upper, lower or both. Default: a named test's own, or upper."),
    ],
    alpha=Annotated[Texts, option(value="LEVEL,...", help="In (0, 0.5]. Default: 0.10,0.05,0.01.")],
    errors=Annotated[
        Text, option(value="LAW", help="normal (the default), or a SciPy law such as t:5.")
    ],
    paths=Annotated[
        Text, option("-m", "--paths", value="M", help="For each length. Default: 1e6.")
    ],
    tolerance=Annotated[
        Text, option(value="SE", help="Instead of -m: go on until no value's s.e. is above this.")
    ],
    **FUNCTIONS,
    **RUNNING,
)
def critical(**options: Any) -> None:
    """Simulate the critical values of any statistic.

    The statistic is a Python function of the errors and the array library, which returns one number
    for each path. Several lengths give a response surface too.

    \b
    Examples:
      gpu-cusum critical example:dickey_fuller 100 --tail lower
      gpu-cusum critical example:kpss 25,50,100,200 -o kpss.json --plot kpss.png
    """
    from gpu_cusum._api.critical.function import critical_values
    from gpu_cusum._cli.output import Destination
    from gpu_cusum._cli.running import finish

    given = those_given(options)
    destination = Destination(given)
    finish(partial(critical_values, given.pop("statistic"), given["length"]), given, destination)
