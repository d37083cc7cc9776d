"""This folder turns each kind of file into rows of cells, or into typed columns."""
