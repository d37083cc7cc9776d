"""This folder holds the result of `test`: its records, words, tables and figure."""
