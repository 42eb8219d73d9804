"""Seeds, workers, Dask, compiling, and random variates."""
