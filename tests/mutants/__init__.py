"""Break each operator of the CUDA kernels in turn, and see that no wrong result gets through.

`make mutants` runs them all, and prints what became of them.
"""
