"""`gpu-cusum doctor` reports on the backends."""

from typing import Any

from gpu_cusum._cli.declaring import OUTPUT, command, those_given


@command(**OUTPUT)
def doctor(**options: Any) -> None:
    """Show which backends work here, why not, and if they agree.

    \b
    Example, for a bug report:
      gpu-cusum doctor --format json
    """
    from gpu_cusum._api.doctor import diagnose
    from gpu_cusum._cli.output import Destination
    from gpu_cusum._results.doctor import render_diagnosis

    destination = Destination(those_given(options))
    destination.write_text(render_diagnosis(diagnose(), destination.format))
