"""The compiled parts of aligning two profiles. Importing any of them starts Numba."""
