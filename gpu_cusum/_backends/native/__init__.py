"""This is the native backend, which runs the shared kernels on the CPU's vector units."""
