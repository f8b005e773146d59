"""The inner loops of dynamic programming and of exact scoring, compiled with numba."""
