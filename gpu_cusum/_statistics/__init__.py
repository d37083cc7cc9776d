"""This is the mathematics, on arrays.

The user's data and the numpy backend's paths both go through it.
"""
