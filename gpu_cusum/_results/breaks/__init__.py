"""The result of `breaks`: its records, words, tables and figure."""
