"""These are the methods that fit a band, and measure its size and its power."""
