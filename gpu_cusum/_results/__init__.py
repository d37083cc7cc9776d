"""The results that users hold: a folder for each kind, and what the kinds share."""
