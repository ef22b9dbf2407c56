"""Compile, cache and run kernels. Nothing here imports numba until a kernel is needed."""
