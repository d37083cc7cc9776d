"""How often the default verdicts are right, on series that invite a wrong one."""

import numpy as np
from harness import BATCH, heading, main, outcomes, percent, row
from scipy import special, stats

from gpu_cusum import (
    break_test,
    cointegration_test,
    find_breaks,
    find_bubbles,
    monitor,
    unit_root_test,
)

T, FEW = np.arange(150)[:, None], {"paths": 499}


def filtered(shocks, weights):
    size = 2 * len(shocks)
    spectra = np.fft.rfft(shocks, size, axis=0) * np.fft.rfft(weights, size)[:, None]
    return np.fft.irfft(spectra, size, axis=0)[: len(shocks)]


def ar(draw, root, rows=150):
    return filtered(draw(rows + 100), root ** np.arange(rows + 100))[100:]


def long_memory(draw, order=0.4):
    lags = np.arange(1, 1450)
    return filtered(draw(1450), np.cumprod(np.append(1, (lags - 1 + order) / lags)))[1000:]


def garch(draw):
    values, variance = draw(700), 1.0
    for value in values:
        value *= np.sqrt(variance)
        variance = 0.02 + 0.12 * value**2 + 0.86 * variance
    return values[200:]


def with_bubble(draw, is_geometric):
    y = 100 * np.exp(0.02 * draw().cumsum(axis=0)) if is_geometric else 100 + draw().cumsum(axis=0)
    return y * np.where((T >= 80) & (T < 100), 1.03 ** (T - 79), 1)


def rejects(result):
    return [bool(series.reject) for series in result]


def breaks(y, **options):
    return rejects(find_breaks(y, **FEW | options))


def alarms(y, history, since=0):
    found = monitor(y, history=history, **FEW)
    return [any(alarm > since for alarm in series.alarms) for series in found]


def relations(y, x):
    return [bool(cointegration_test(a, b, **FEW)) for a, b in zip(y.T, x.T, strict=True)]


def panels(draw, root, signal=0, count=BATCH):
    each = (ar(draw, root)[:, :7] + ar(draw, root)[:, :1] + signal for _ in range(count))
    return [bool(find_breaks(y, common=True, paths=199)) for y in each]


def counts(draw, log_rate):
    return stats.poisson.ppf(special.ndtr(draw()), 10 * np.exp(log_rate))


# Each case gives the share of series in which something is found, and should give about this.
CASES = {
    "`breaks` on white noise": (0.05, lambda d: breaks(d())),
    "`breaks` on a line of 0.025 a row": (0.05, lambda d: breaks(d() + T / 40)),
    "`breaks --at` on that line": (0.05, lambda d: rejects(find_breaks(d() + T / 40, at=75))),
    "`breaks --select bic` under AR(0.6)": (
        0.05,
        lambda d: rejects(find_breaks(ar(d, 0.6), select="bic")),
    ),
    "`breaks` under long memory, d = 0.4, 450 rows": (0.2, lambda d: breaks(long_memory(d))),
    "`breaks --of variance` under GARCH, 500 rows": (
        0.2,
        lambda d: breaks(garch(d), of="variance"),
    ),
    "`test` under AR(0.5)": (0.1, lambda d: rejects(break_test(ar(d, 0.5), **FEW))),
    "`monitor` on white noise, after 75 rows": (0.05, lambda d: alarms(d(), 75)),
    "`monitor` on the line, after 75 rows": (0.05, lambda d: alarms(d() + T / 40, 75)),
    "`unit-root` on a walk": (0.05, lambda d: rejects(unit_root_test(d().cumsum(axis=0), **FEW))),
    "`unit-root` on a walk with MA(-0.8) changes": (
        0.1,
        lambda d: rejects(unit_root_test(filtered(d(), [1, -0.8]).cumsum(axis=0), **FEW)),
    ),
    "`cointegration` of white noise with a walk": (
        0.05,
        lambda d: relations(d(), d().cumsum(axis=0)),
    ),
    "`bubbles` on growth of 2% a row": (
        0.05,
        lambda d: rejects(find_bubbles(np.exp(0.02 * T + 0.02 * d().cumsum(axis=0)), **FEW)),
    ),
    "`breaks --common` under AR(0.9)": (0.05, lambda d: panels(d, 0.9)),
    "`breaks` on a step of 1.5": (0.95, lambda d: breaks(d() + 1.5 * (T >= 60))),
    "`breaks --at` on a step of 1": (0.9, lambda d: rejects(find_breaks(d() + (T >= 60), at=60))),
    "`breaks` on a step of 5 under long memory": (
        0.9,
        lambda d: breaks(long_memory(d) + 5 * (np.arange(450)[:, None] >= 200)),
    ),
    "`breaks --of variance` on a doubled deviation": (
        0.8,
        lambda d: breaks(d() * (1 + (T >= 75)), of="variance"),
    ),
    "`monitor` on a shift of 5 after the first horizon": (
        0.9,
        lambda d: alarms(d() + 5 * (T >= 120), 50, 120),
    ),
    "`monitor` on a shift of 3 after a broken history": (
        0.8,
        lambda d: alarms(d() + 4 * (T >= 35) + 3 * (T >= 100), 75, 100),
    ),
    "`unit-root` on a line with AR(0.4) errors": (
        0.85,
        lambda d: rejects(unit_root_test(ar(d, 0.4) + T / 10, **FEW)),
    ),
    "`unit-root` on white noise": (0.9, lambda d: rejects(unit_root_test(d(), **FEW))),
    "`cointegration` with AR(0.5) errors": (
        0.9,
        lambda d: relations((x := d().cumsum(axis=0)) + ar(d, 0.5), x),
    ),
    "`bubbles` on a bubble in a walk": (
        0.8,
        lambda d: rejects(find_bubbles(with_bubble(d, False), **FEW)),
    ),
    "`bubbles` on one in a geometric walk": (
        0.7,
        lambda d: rejects(find_bubbles(with_bubble(d, True), **FEW)),
    ),
    "`breaks --common` on a shift of 12 under AR(0.9)": (
        0.9,
        lambda d: panels(d, 0.9, 12 * (T >= 90)),
    ),
    "`breaks --family poisson` on a rate that rises by half": (
        0.9,
        lambda d: breaks(counts(d, np.log(1.5) * (T >= 90)), family="poisson"),
    ),
    "`breaks --at` on a step of 12 in a walk": (
        0.85,
        lambda d: rejects(find_breaks(d().cumsum(axis=0) + 12 * (T >= 75), at=75)),
    ),
    "`breaks --common` on walks": (0.05, lambda d: panels(d, 1)),
    "`breaks --family poisson` on a rate that doubles steadily": (
        0.1,
        lambda d: breaks(counts(d, T / 216), family="poisson"),
    ),
    "The same with `--at`": (
        0.1,
        lambda d: rejects(find_breaks(counts(d, T / 216), family="poisson", at=75)),
    ),
    "`breaks --at` on a walk": (0.05, lambda d: rejects(find_breaks(d().cumsum(axis=0), at=75))),
    "`breaks --kinks` on a step of 4": (0.1, lambda d: breaks(d() + 4 * (T >= 90), kinks=True)),
    "`breaks` on counts that fade along a line": (
        0.1,
        lambda d: breaks(counts(d, np.log(0.3 - T / 520))),
    ),
    "`breaks --family poisson` on a rate that fades": (
        0.1,
        lambda d: breaks(counts(d, -1 - T / 50), family="poisson"),
    ),
}


def found(case, seed):
    generator = np.random.default_rng([seed, list(CASES).index(case)])
    return CASES[case][1](lambda rows=150: generator.standard_normal((rows, BATCH)))


def table(series, *, are_there):
    heading("The series", "Found" if are_there else "False findings")
    for case, (share, _) in CASES.items():
        if (share > 0.5) == are_there:
            row(case, percent(outcomes(found, series, case), 0))


if __name__ == "__main__":
    tables = {
        "false": lambda n: table(n, are_there=False),
        "true": lambda n: table(n, are_there=True),
    }
    main(__doc__, tables, 400)
