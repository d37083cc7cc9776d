"""Files, frames, formulas and fitted models all become checked samples here.

A `DataRequest` gives a `Source` of rows, that gives a `Regression` in time order for each group,
and those give the `Samples` that are tested.
"""
