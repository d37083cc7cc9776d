"""This folder watches the new rows of `monitor`."""
