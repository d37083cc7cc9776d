"""These modules rank observed statistics among simulated ones."""
