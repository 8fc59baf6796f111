"""Results larger than memory, and work spread over a Dask cluster."""
