"""Time labels: reading them, and placing them on a calendar."""
