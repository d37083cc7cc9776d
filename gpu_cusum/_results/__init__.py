"""Each kind of result has a folder here, with its records, words, tables and figure."""
