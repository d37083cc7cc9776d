"""This folder holds the result of `bounds`: its records, words, tables and figure."""
