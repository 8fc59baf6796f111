"""Write matrices larger than memory to Zarr stores that can be resumed and grown."""
