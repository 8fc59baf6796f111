"""Encode once, plan tiles, run them on threads, GPUs or Dask, and deliver them to a sink."""
