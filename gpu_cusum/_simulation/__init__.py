"""This layer says what to simulate, and has the backends do it.

`bands` fits bands, `pvalues` ranks data among simulated paths, and `execution` runs the work.
"""
