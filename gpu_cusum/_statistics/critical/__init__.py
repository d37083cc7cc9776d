"""This folder holds the null distribution of a single statistic, and its response surface."""
