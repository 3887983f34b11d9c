"""Explicit, matrix-free spectral elements. Only `method` is imported before a run needs numba."""
