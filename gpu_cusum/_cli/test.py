"""`gpu-cusum test`."""

from typing import Any

from gpu_cusum._cli import flags
from gpu_cusum._cli.declaring import DATA, REST, TESTS, command, those_given


@command(**DATA, **TESTS, no_robust=flags.NoRobust, ar_order=flags.ArOrder, **REST)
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
    robust = not given.pop("no_robust", False)
    on_data(break_test, given | {"robust": robust})
