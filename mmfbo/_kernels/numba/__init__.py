"""The Numba kernels, which users compile into their own loops."""
