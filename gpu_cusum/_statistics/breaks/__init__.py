"""These modules search for breaks, date them, and fit the regimes between them."""
