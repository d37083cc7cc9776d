"""Runs the tests of `test`."""
