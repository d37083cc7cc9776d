"""The result of `test`: its records, words, tables and figure."""
