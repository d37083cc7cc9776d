"""`gpu-cusum power` calls `simulate_power`."""

from functools import partial
from typing import Any

from gpu_cusum._cli import flags
from gpu_cusum._cli.declaring import BANDS, REGRESSORS, REST, SUBJECT, command, those_given


@command(
    **SUBJECT,
    **REGRESSORS,
    shift=flags.Shift,
    scale=flags.Scale,
    at=flags.At,
    direction=flags.Direction,
    **BANDS,
    **REST,
)
def power(**options: Any) -> None:
    """Simulate how often each test finds a given break.

    With a LENGTH the recursive residuals themselves change, as in Tanizaki (1995). With a design
    the regression changes. --method takes a list, to set tests side by side.

    \b
    Examples:
      gpu-cusum power 50 --shift 0,0.5,1 --method calibrated,conventional
      gpu-cusum power --design trend:50 --process ols-cusum --at 0.25,0.5
    """
    from gpu_cusum._api.power import simulate_power
    from gpu_cusum._cli.output import Destination
    from gpu_cusum._cli.running import finish, length_or_design

    given = those_given(options)
    destination = Destination(given)
    finish(partial(simulate_power, length_or_design(given)), given, destination)
