"""From files, frames, formulas and fitted models to one checked Regression."""
