"""The tests of unit roots, cointegration and bubbles, on the user's own series."""
