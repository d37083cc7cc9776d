"""This folder finds the bands of `bounds`."""
