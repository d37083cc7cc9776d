"""This folder simulates the figures of `power`."""
