"""A backend simulates paths and gives back small reductions of them.

`protocol.py` says what it is asked, and `choose.py` opens one. The three backends have a folder
each, and `kernels` holds what the two compiled ones share.
"""
