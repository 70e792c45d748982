"""Numba kernels for structured matrices, and the threads that run them."""
