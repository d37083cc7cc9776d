"""The result of `power`: its records, words, tables and figure."""
