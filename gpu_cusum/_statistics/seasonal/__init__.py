"""These modules find seasons, model them, and say how they grow with the level."""
