"""Files are read here as people save them.

`opening.py` tells a file's kind, and `layout` finds the table in it.
"""
