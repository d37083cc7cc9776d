"""This layer goes from a regression and its simulations to findings.

There is a folder for each command, as in `_results`. The modules beside them are shared.
"""
