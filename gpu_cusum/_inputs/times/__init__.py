"""Time labels are read here, and placed on a calendar."""
