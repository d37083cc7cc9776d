"""This folder holds the result of `critical`: its records, answers, tables and figure."""
