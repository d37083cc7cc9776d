"""This folder holds `critical_values`, and its result, whose `power` simulates anew."""
