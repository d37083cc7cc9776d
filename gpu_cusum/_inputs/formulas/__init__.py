"""Formulas such as "y ~ x + lag(y)" are read here."""
