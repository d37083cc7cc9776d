"""The cupy backend, which runs the shared kernels on a CUDA device."""
