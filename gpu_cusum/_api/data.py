"""The arguments that say which data to use, which `test`, `breaks` and `monitor` share."""

from collections.abc import Callable, Mapping
from typing import Any

from gpu_cusum import _options as options
from gpu_cusum._errors import label_text, warn
from gpu_cusum._inference.terms import Terms
from gpu_cusum._inputs.files.opening import FileOptions
from gpu_cusum._inputs.samples import Samples, read_samples
from gpu_cusum._inputs.source import DataRequest, names_in
from gpu_cusum._inputs.times.spellings import DATE_ORDERS
from gpu_cusum._statistics.design import MAX_REGRESSORS

_AS_GIVEN = ("y", "data", "time", "by", "start", "end")


def data_request(given: Mapping[str, Any]) -> DataRequest:
    """From a public function's own arguments, by name."""

    def checked(name: str, check: Callable[..., Any], *limits: Any) -> Any:
        return None if given.get(name) is None else check(name, given[name], *limits)

    def text(_: str, value: object) -> str:
        return str(value)

    codes = checked("missing", options.listed) or ()
    return DataRequest(
        **{name: given.get(name) for name in _AS_GIVEN},
        x=given.get("X"),
        lags=options.count("lags", given.get("lags", 0), 0, MAX_REGRESSORS),
        intercept=options.flag("intercept", given.get("intercept", True)),
        drop_missing=options.flag("drop_missing", given.get("drop_missing", False)),
        time_format=checked("time_format", text),
        date_order=checked("date_order", options.choice, DATE_ORDERS),
        file=FileOptions(
            **{name: checked(name, text) for name in ("sheet", "encoding", "delimiter", "decimal")},
            header=checked("header", options.count, 0, 10**7),
            missing=tuple(map(str, codes)),
        ),
    )


def data_settings(request: DataRequest) -> dict[str, Any]:
    named = request.by is not None and all(
        isinstance(name, str) for name in names_in(request.by)[:9]
    )
    return {
        "formula": str(request.y) if isinstance(request.y, str) and "~" in request.y else None,
        "lags": request.lags,
        "intercept": request.intercept,
        "drop_missing": request.drop_missing,
        "by": names_in(request.by) if named and len(names_in(request.by)) < 9 else None,
        "start": None if request.start is None else label_text(request.start),
        "end": None if request.end is None else label_text(request.end),
    }


def checked_samples(request: DataRequest, terms: Terms) -> Samples:
    samples = read_samples(request)
    if samples.cov_type and terms.errors != "robust":
        remedy = "the robust check does, and so would" if terms.robust else "to have that, pass"
        warn(
            f"the model was fitted with the cov_type {samples.cov_type!r}, but tests under "
            f"{terms.law_name} errors allow for no autocorrelation or changing variance: {remedy} "
            'errors="robust"'
        )
    return samples
