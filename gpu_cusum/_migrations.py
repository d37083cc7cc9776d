"""Turns what an earlier release stored into today's form, as it is opened.

No other code knows of old forms. Results and checkpoints both still have format version 1, which
has only gained kinds and fields.
"""

from collections.abc import Callable, Mapping
from typing import Any

# By record: the fields that some release did not write. They are None in a file that lacks them.
_ADDED_FIELDS = {
    "BubbleSeries": ["undecided", "trend", "critical_sequence"],
    "CointegrationSeries": ["undecided", "trend"],
    "UnitRootSeries": ["undecided", "trend"],
    "Break": ["kind", "position"],
    "BreakSeries": [
        "outliers",
        "wanders",
        "possible_breaks",
        "qvalue",
        "model",
        "changes",
        "counterfactual",
        "reject",
        "undecided",
    ],
    "BreaksResult": ["members"],
    "Change": ["terms", "lower", "upper", "pvalues", "pvalue", "ratios", "effect", "effect_se"],
    "MonitorSeries": ["undecided", "model", "alarms", "outliers"],
    "Series": [
        "changed",
        "robust",
        "coefficients",
        "outliers",
        "wanders",
        "possible_breaks",
        "qvalue",
        "model",
        "at",
        "exact",
        "undecided",
    ],
    "SeriesModel": ["seasons", "log"],
    "Surface": ["power", "grows"],
}
ADDED_SETTINGS = ("side", "tolerance", "series", "compiled", "precision", "implied_time", "route")
_FIRST_PROCESSES = (
    "cusum", "cusumsq", "ols-cusum", "fluctuation", "u-intercept", "u-slope", "u-simultaneous"
)  # fmt: skip
# A calibrated band that was begun with this stage was shaped on 50 replications, and ends so.
LIMITED_SHAPING = 50


def upgraded_record(name: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    if name == "MonitorSeries" and "alarms" not in fields:
        fields = {**fields, "alarms": [fields["alarm"]] if fields["alarm_row"] else []}
    return dict.fromkeys(_ADDED_FIELDS.get(name, ())) | dict(fields)


def upgraded_job(job: Mapping[str, Any]) -> dict[str, Any]:
    """Adds what the options of a checkpoint's job meant before they were recorded."""
    # Before 2.0 the data chose no model, and a monitor did not go on, unless that was asked for.
    job = {"side": "both", "series": 1, "chooses": False, **job}
    if "trim" not in job and set(job.get("process", "?")) <= set(_FIRST_PROCESSES):
        job["all"] = job["process"]
    return job


def comparable(job: Mapping[str, Any], asked: Mapping[str, Any]) -> dict[str, Any]:
    """A stored job, with what it recorded in another way restated as it is `asked` for now."""
    same: dict[str, Callable[[Any], object]] = {
        # A law's bare name once stood for the standardised one, without the need to say so.
        "errors": lambda name: str(name).removesuffix(":standard"),
        # The detector of slopes was added later, and has stages of its own.
        "process": lambda names: [name for name in names or () if name != "slopes"],
        # Robust errors have been fitted in several ways, and each stage has its own digest of that.
        "design_digest": lambda digest: (
            (job["kind"], job.get("errors")) == ("test", "robust") or digest
        ),
    }
    job = dict(job)
    for key in same.keys() & asked.keys():
        if same[key](job.get(key)) == same[key](asked[key]):
            job[key] = asked[key]
    # Digests that were made in other ways say nothing, and then the function's values must serve.
    pairs = zip(job.get("definitions") or (), asked.get("definitions") or (), strict=False)
    if all(old == new or old.partition(":")[0] != new.partition(":")[0] for old, new in pairs):
        job["definitions"] = asked.get("definitions")
    return job
