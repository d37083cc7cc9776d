"""Compiles a function of arrays into C++ for one lane of paths.

`tracing` calls the function once with the stand-ins of `arrays`. Each holds one of the `rules` for
its value at an index, and the rules build the `graph` of one path's scalars. `schedule` then puts
that graph into loops, and `printing` writes them out.
"""
