"""This package compiles the project's inner loops, called kernels, to machine code with numba."""
