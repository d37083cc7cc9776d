"""This folder holds the result of `monitor`: its records, words, tables and figure."""
