"""The result of `bounds`: its records, words, tables and figure."""
