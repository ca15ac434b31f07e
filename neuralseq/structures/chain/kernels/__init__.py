"""Numba kernels of the linear chain."""
