"""This folder holds the result of `breaks`: its records, words, tables and figure."""
