"""The CUDA back end: the kernels in kernels/, compiled and launched through CuPy."""
