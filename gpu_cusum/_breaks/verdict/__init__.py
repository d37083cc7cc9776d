"""Gives the robust verdict on breaks, which `test`, `breaks` and `monitor` share.

Begin with `stages.py`, which calls the stages in order, and `thresholds.py`, which holds every
number that they go by.
"""
