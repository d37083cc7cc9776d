"""Time labels are read here as people write them."""
