"""numpy, native and cupy, behind one protocol."""
