"""The figure of `critical` shows one length's distribution, or the values against the length."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from gpu_cusum._critical import result
from gpu_cusum._critical.answers import CriticalValue, Surface
from gpu_cusum._models.distribution import Distribution, Tail
from gpu_cusum._report import words
from gpu_cusum._report.figures import BLUE, DASHES, VERMILION, GivenAxes, legend, panels, plain

_BINS = 80


def _draw_density(ax: Axes, distribution: Distribution, levels: Sequence[CriticalValue]) -> None:
    tail, marks = Tail(distribution), [row.value for row in levels]
    ends = [own.value for own in tail.quantiles(np.array([0.998, 0.002]))]
    finite = distribution.points[np.isfinite(distribution.points)]
    low, high = np.clip([min(ends[0], *marks), max(ends[1], *marks)], finite[0], finite[-1])
    masses = (tail.count - distribution.below - distribution.above) / tail.count
    shown = (distribution.points >= low) & (distribution.points <= high) & (distribution.widths > 0)
    if masses[shown].sum() > 0.9:
        ax.vlines(distribution.points[shown], 0, masses[shown], color=BLUE, lw=2)
        ax.set(ylabel="probability", ylim=(0, None))
    else:
        edges = np.linspace(low, high + 0.04 * (high - low), _BINS + 1)
        shares = -np.diff([tail.beyond(edge) for edge in edges]) / tail.count
        ax.stairs(shares / np.diff(edges), edges, fill=True, color=BLUE, alpha=0.45)
        ax.set(ylabel="density")


def draw_distribution(
    settings: Mapping[str, Any],
    distribution: Distribution,
    rows: Sequence[CriticalValue],
    given: GivenAxes,
) -> Figure:
    figure, (ax,) = panels(given, 1, 1, (6.4, 3.8))
    _draw_density(ax, distribution, rows)
    for alpha, dash in zip(settings["alpha"], cycle(DASHES)):
        values = [row.value for row in rows if row.alpha == alpha]
        label = f"{words.percent(alpha)}: {words.listed([words.figure(v, 4) for v in values])}"
        for value in values:
            ax.axvline(value, color=VERMILION, ls=dash, lw=1.2, label=label)
    ax.set(xlabel=plain(settings["statistic"]))
    ax.set_title(
        plain(f"{result.title(settings)}, at T = {rows[0].length:,}", 90), fontsize="medium"
    )
    legend([ax], given, min(len(settings["alpha"]), 3))
    return figure


def draw_values(
    settings: Mapping[str, Any],
    rows: Sequence[CriticalValue],
    surfaces: Sequence[Surface],
    given: GivenAxes,
) -> Figure:
    figure, (ax,) = panels(given, 1, 1, (6.4, 3.8))
    looks = dict(zip(settings["alpha"], zip(cycle(DASHES), cycle("os^Dv")), strict=False))
    fitting = {(own.alpha, own.tail): own for own in surfaces if not result.is_rejected(own)}
    for alpha, side in dict.fromkeys((row.alpha, row.tail) for row in rows):
        own = [
            (r.length, r.value, r.standard_error)
            for r in rows
            if (r.alpha, r.tail) == (alpha, side)
        ]
        (lengths, values, errors), (dash, marker) = np.array(own).T, looks[alpha]
        x, y = lengths, values
        if surface := fitting.get((alpha, side)):
            x = np.geomspace(lengths[0], lengths[-1], 100)
            y = np.polynomial.polynomial.polyval(x ** -(surface.power or 1), surface.coefficients)
        style: dict[str, Any] = {"color": BLUE, "marker": marker, "ms": 4}
        ax.plot(x, y, color=BLUE, ls=dash, lw=1.2)
        ax.errorbar(lengths, values, 2 * errors, ls="", **style)
        ax.plot([], [], ls=dash, lw=1.2, label=words.percent(alpha), **style)
    ax.set(xscale="log", xlabel="T", ylabel="critical value")
    if len(ticks := list(settings["length"])) <= 10:
        ax.set_xticks(ticks)
    ax.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    ax.set_title(plain(f"Critical values of {result.title(settings)}", 90), fontsize="medium")
    legend([ax], given, min(len(looks), 6))
    return figure
