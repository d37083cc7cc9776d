"""How often `find_breaks` counts the breaks rightly, and how often its intervals cover the date."""

import numpy as np
from harness import BATCH, heading, main, outcomes, percent, row
from synthetic import ERRORS, errors, steps

from gpu_cusum import find_breaks


def counted(kind, size, seed):
    y = errors(kind, np.random.default_rng(seed), 200, BATCH) + steps(200, size, 0.33, 0.665)
    jobs = ({"paths": 999, "seed": seed}, {"select": "bic"}, {"select": "lwz"})
    found = zip(*(find_breaks(y, threads=1, **job) for job in jobs), strict=True)
    return [[len(series.breaks) == (2 if size else 0) for series in own] for own in found]


def counts(series):
    heading("Errors", "No break", "Up and down by 2", "By 4", parts=("test", "BIC", "LWZ"))
    for kind in ERRORS:
        row(kind, *(percent(outcomes(counted, series // 2, kind, size), 0) for size in (0, 2, 4)))


def covered(kind, size, seed):
    y = errors(kind, np.random.default_rng(seed), 100, BATCH) + steps(100, size, 0.5)
    found = [series.breaks[0] for series in find_breaks(y, breaks=1, threads=1)]
    spans = [
        [(i.lower_row or 0, i.upper_row or 0) for i in (own, own.conventional)] for own in found
    ]
    return [[(low <= 50 <= high, high - low) for low, high in own] for own in spans]


def intervals(series):
    cases = [("normal", 1), ("normal", 2), ("t(3)", 1), ("AR 0.5", 2), ("GARCH", 1)]
    heading("Errors", "Shift", "Coverage", "Median width", parts=("ours", "Bai's"), labels=2)
    for kind, size in [*cases, ("variance step", 2), ("variance step", 3)]:
        found = outcomes(covered, 2 * series, kind, size)
        widths = " / ".join(f"{width:g}" for width in np.median(found[..., 1], axis=0))
        row(kind, size, percent(found[..., 0], 0), widths)


def false_effects(kind, rows, share, trend, seed):
    """Whether the robust test finds an effect that is not there, and whether the classical does."""
    y = errors(kind, np.random.default_rng([rows, seed]), rows, BATCH)
    options = {"at": int(share * rows), "trend": trend}
    results = (find_breaks(y, errors=law, **options) for law in ("robust", "normal"))
    return [
        [(series.pvalue or 1) <= 0.05 for series in pair] for pair in zip(*results, strict=True)
    ]


def known(series):
    cases = [
        (rows, share, trend)
        for trend in (False, True)
        for rows, share in ((50, 0.5), (200, 0.5), (100, 0.85))
    ]
    heading(
        "Errors",
        *(f"{'Trend' if t else 'Level'}, row {int(s * n)} of {n}" for n, s, t in cases),
        "Classical",
    )
    for kind in ("normal", "t(3)", "AR 0.5", "AR 0.9", "GARCH", "variance step", "mixed"):
        shares = [outcomes(false_effects, 2 * series, kind, *case) for case in cases]
        row(kind, *(percent(own[:, 0], 0) for own in shares), percent(shares[1][:, 1], 0))


def bends(kind, turns, seed, series=BATCH):
    """Whether the count of bends is right, and whether each also lies in its interval."""
    t = np.arange(1, 121)[:, None]
    y = errors(kind, np.random.default_rng(seed), 120, series) + 0.1 * t
    y += sum(turn * np.maximum(t - place, 0) for place, turn in turns)
    found = (one.breaks for one in find_breaks(y, kinks=True, paths=199, seed=seed, threads=1))
    return [
        (
            is_right,
            is_right
            and all(b.lower_row <= t[0] <= b.upper_row for b, t in zip(own, turns, strict=True)),
        )
        for own in found
        for is_right in [len(own) == len(turns)]
    ]


def kinks(series):
    cases = {"No bend": (), "One": ((70.4, -0.25),), "Two": ((40, -0.4), (85, 0.35))}
    heading("Errors", *cases, "One, in its interval", "Two, in their intervals")
    for kind in ("normal", "t(3)", "AR 0.5", "GARCH", "random walk"):
        shares = [outcomes(bends, series, kind, turns) for turns in cases.values()]
        row(
            kind,
            *(percent(own[:, 0], 0) for own in shares),
            *(percent(own[:, 1], 0) for own in shares[1:]),
        )


if __name__ == "__main__":
    main(__doc__, {"counts": counts, "intervals": intervals, "known": known, "kinks": kinks}, 1000)
