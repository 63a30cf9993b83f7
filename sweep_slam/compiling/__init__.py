"""Compiles the kernels on all cores, as Numba by itself uses one."""
