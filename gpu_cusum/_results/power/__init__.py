"""This folder holds the result of `power`: its records, words, tables and figure."""
