"""The results of `unit-root`, `cointegration` and `bubbles`."""
