"""This folder finds the critical values and the power of `critical`."""
