"""This is the numpy backend, which defines what the others must compute."""
