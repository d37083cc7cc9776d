"""From files as people save them to numbers in time order."""
