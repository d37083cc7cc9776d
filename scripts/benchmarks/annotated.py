"""Scores `breaks --auto` against dates that people marked, as van den Burg and Williams (2020) do.

The file is a JSON list of series. Each has a `name`, its `values`, and `annotations` that give, for
each annotator, the counts of rows before the changes.
"""

import argparse
import json
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from gpu_cusum import InputError, find_breaks

MARGIN = 5


def matched(marked, found):
    """Each date that was found can answer for one that was marked."""
    unused = sorted(found)
    for date in sorted(marked):
        nearest = min(unused, key=lambda other: abs(other - date), default=np.inf)
        if abs(nearest - date) <= MARGIN:
            unused.remove(nearest)
    return len(found) - len(unused)


def f1_score(annotations, found):
    """The start of the series counts as a date, so that the score of no dates is defined."""
    found, each = {0, *found}, [{0, *dates} for dates in annotations]
    precision = matched(set.union(*each), found) / len(found)
    recall = np.mean([matched(dates, found) / len(dates) for dates in each])
    return 2 / (1 / precision + 1 / recall)


def covering(annotations, found, rows):
    def regimes(dates):
        return [set(range(*pair)) for pair in pairwise(sorted({0, *dates, rows}))]

    def covered(regime):
        return len(regime) * max(len(regime & own) / len(regime | own) for own in regimes(found))

    return np.mean([sum(map(covered, regimes(dates))) / rows for dates in annotations])


def dates_of(values, kinds):
    y = pd.Series(values, dtype=float).interpolate(limit_direction="both").to_numpy()
    try:
        (series,) = find_breaks(y, auto=True)
    except InputError:
        return []
    return [date.row for date in series.breaks if date.kind in kinds] or series.possible_breaks


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    parser.add_argument("--lasting", action="store_true", help="score only the lasting breaks")
    arguments, scores = parser.parse_args(), []
    kinds = ("lasting",) if arguments.lasting else ("lasting", "episode", "minor")
    warnings.simplefilter("ignore")
    for series in json.loads(arguments.path.read_text()):
        found, marked = dates_of(series["values"], kinds), series["annotations"].values()
        scores.append((f1_score(marked, found), covering(marked, found, len(series["values"]))))
        print("{}: F1 {:.2f}, covering {:.2f}".format(series["name"], *scores[-1]), flush=True)
    print("Mean: F1 {:.3f}, covering {:.3f}".format(*np.mean(scores, axis=0)))


if __name__ == "__main__":
    main()
