"""The result of `monitor`: its records, words, tables and figure."""
