"""This folder finds, counts and dates the breaks of `breaks`."""
