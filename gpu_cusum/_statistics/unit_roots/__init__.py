"""The statistics for unit roots, cointegration and bubbles, as array code for the tracer.

Each takes [path, row] levels. The same function gives the data's value and the simulated ones.
"""
