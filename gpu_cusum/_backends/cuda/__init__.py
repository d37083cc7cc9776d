"""This is the cupy backend, which runs the shared kernels on a CUDA device."""
