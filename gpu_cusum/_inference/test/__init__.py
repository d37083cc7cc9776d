"""This folder runs the tests of `test`."""
