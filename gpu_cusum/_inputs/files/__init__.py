"""Files are read here as people save them.

`opening.py` tells a file's kind, `layout` finds the table in it, and `datafile.py` takes the
columns that a request names.
"""
